site_name: mosverify
strict: true
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false }
extra_css: [site.css]
hooks: [scripts/site_hook.py]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - install.md
  - Tasks: [csv-to-card.md, ihp-library.md, pdk-in-ci.md, wafer.md]
  - Data: [data-formats.md, screening.md, measuring.md]
  - Fitting: [extract.md, prediction.md, parasitics.md, recipes.md, tuning.md, verdict.md, reports.md]
  - Models: [compiled-models.md, models.md]
  - Cards and libraries: [cards.md, verification.md, corners.md, mismatch.md, libraries.md]
  - Reference: [commands.md, python.md, api.md, benchmarks.md, architecture.md, changelog.md]
