site_name: uqdist
site_description: Reliability and uncertainty studies of expensive models
site_dir: build/site
use_directory_urls: false  # so that the site also works from a disk

theme:
  name: readthedocs  # it ships its own fonts and scripts
  highlightjs: false  # this would be loaded from the network

extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # The classes take their keys as **keywords, so the signatures do not list them.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-study.md
      - tutorials/calculix.md
      - gallery.md
  - How-to:
      - how-to/choose-a-method.md
      - how-to/check-a-result.md
      - how-to/runs-without-a-result.md
      - how-to/collapse.md
      - how-to/run-on-slurm.md
      - how-to/serve-on-a-login-node.md
      - how-to/ask-and-tell.md
  - Reference:
      - study-file.md
      - dependence.md
      - models.md
      - readers.md
      - methods.md
      - imprecise.md
      - sensitivity.md
      - surrogates.md
      - fragility.md
      - data.md
      - design.md
      - updating.md
      - decisions.md
      - reports.md
      - clusters.md
      - kubernetes.md
      - service.md
      - command-line.md
      - store.md
      - python.md
      - api.md
  - Theory:
      - Overview and notation: theory/index.md
      - theory/inputs.md
      - theory/hierarchical.md
      - theory/random-fields.md
      - theory/kriging.md
      - theory/pce.md
      - theory/low-rank.md
      - theory/sparse-grids.md
      - theory/pc-narx.md
      - theory/ak-mcs.md
      - theory/nonsmooth.md
      - theory/bounds.md
      - theory/monte-carlo.md
      - theory/form.md
      - theory/importance-sampling.md
      - theory/subset-simulation.md
      - theory/line-sampling.md
      - theory/fragility.md
      - theory/propagation.md
      - theory/sensitivity.md
      - theory/design-points.md
      - theory/sweeps.md
      - theory/design.md
      - theory/updating.md
      - theory/ego.md
      - theory/calibration.md
      - theory/inspection.md
  - About:
      - benchmarks.md
      - architecture.md
      - glossary.md
      - bibliography.md
