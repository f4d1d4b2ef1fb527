site_name: Commonwatt
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  # It would come from another site.
  highlightjs: false
extra_css:
  - tables.css
nav:
  - index.md
  - Guides:
      - guides/organiser.md
      - guides/books.md
      - guides/study.md
      - guides/countries.md
      - guides/household.md
      - guides/auditor.md
      - guides/live.md
      - guides/operations.md
      - guides/researcher.md
      - guides/compare.md
      - guides/extending.md
  - Reference:
      - reference/commands.md
      - reference/inputs.md
      - reference/meter-formats.md
      - reference/tariffs.md
      - reference/statements.md
      - reference/invoices.md
      - reference/payments.md
      - reference/dashboard.md
      - reference/contracts.md
      - reference/protocol.md
      - reference/examples.md
      - reference/performance.md
      - reference/glossary.md
  - Explanation:
      - explanation/architecture.md
      - explanation/settlement.md
      - explanation/trust.md
      - explanation/private-books.md
      - explanation/bidding.md
      - explanation/auction.md
      - explanation/equilibrium.md
      - explanation/dispatch.md
      - explanation/feeder.md
      - explanation/envelopes.md
      - explanation/batteries.md
      - explanation/thermostats.md
      - explanation/cars.md
      - explanation/fpga.md
      - explanation/prosumers.md
      - explanation/papers.md
