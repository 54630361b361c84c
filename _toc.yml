format: jb-book
root: book/index
parts:
  - caption: Start
    chapters:
      - file: book/quick-start
  - caption: The paper
    chapters:
      - file: book/weighted-empirical
      - file: book/von-mises
      - file: book/coefficients
      - file: book/mean
      - file: book/variance
      - file: book/chain-rule
      - file: book/studentized
      - file: book/series
      - file: book/joint
      - file: book/proofs
      - file: book/errata
  - caption: Beyond the paper
    chapters:
      - file: book/higher-orders
      - file: book/intervals
      - file: book/coverage
      - file: book/own-functional
      - file: book/regression-ranks
      - file: book/speed
  - caption: Reference
    chapters:
      - file: book/paper-map
      - file: book/api
      - file: book/limits
      - file: book/architecture
      - file: book/bibliography
