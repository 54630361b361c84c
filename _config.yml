title: Edgeworth and Cornish-Fisher expansions for non-iid data
author: The ecf developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, build, ".*", "**/.*"]
execute:
  execute_notebooks: force
  timeout: 300
  stderr_output: error  # a stray warning in a cell fails the build
parse:
  myst_enable_extensions: [amsmath, dollarmath, colon_fence]
sphinx:
  recursive_update: true
  local_extensions:
    links: book/_ext
    displays: book/_ext
    misprints: book/_ext
    passages: book/_ext
    lab_markup: book/_ext
    download: book/_ext
  config:
    extensions:  # the default list, less those that use the network
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinx_copybutton
      - sphinx_design
      - sphinx_comments  # unused, but Jupyter Book warns without it
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - sphinx_proof
      - sphinx_exercise
      - sphinx-mathjax-offline
      - links
      - displays
      - misprints
      - passages
      - lab_markup
      - download
    html_theme_options:
      navbar_persistent: []  # removes a second search bar
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [overflow.js, print.js]
    copybutton_exclude: .linenos, .gp, .go  # prompts and output are not copied
    exercise_style: solution_follow_exercise  # so that a solution's bar holds no link
    autodoc_typehints: none  # these four let -n pass without intersphinx
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_custom_sections: [[Attributes, params_style]]
    default_role: literal
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_render_markdown_format: myst  # tables and mathematics in a cell's output
    nb_mime_priority_overrides: [[html, text/markdown, 5]]  # a listing's HTML is for JupyterLab
    math_numfig: false  # each chapter numbers its displays from 1
    mathjax3_config:  # a hidden display cannot be measured, so fix the size
      chtml: {matchFontHeight: false, scale: 1.12}
      options: {menuOptions: {settings: {inTabOrder: false}}}  # Tab would stop at every formula
