site_name: pmdyn
site_description: Open quantum systems by the pseudomode method
theme:
  name: readthedocs

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Gallery: gallery.md
      - Which solver reaches what: solvers.md
      - Conventions: conventions.md
  - Guides:
      - Operators: operators.md
      - Error bars and accuracy: accuracy.md
      - Leads and their fits: fitting.md
      - Lattices and distributions: leads.md
      - Interacting systems: many-body.md
      - Many sites and several orbitals: mps.md
      - Heat, spectra and linear response: observables.md
      - Correlations and self-energies: spectra.md
      - Noise and dI/dV: counting.md
      - Quantum jumps: trajectories.md
      - Driving: driving.md
      - Bosons and dissipators: bosons.md
      - Superconductors and pairing: superconductors.md
      - Sweeps and plots: sweeps.md
      - QuTiP and HEOM: qutip.md
      - Exact results: exact.md
  - Theory:
      - The thermal fit: thermal-fit.md
      - The balanced hierarchy: balanced.md
      - The exact many-body solver: sectors.md
      - The paper's methods: paper.md
      - The inversion problem: inversion.md
      - Departures from the paper: departures.md
      - Bibliography: bibliography.md
  - Reference:
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - Command line: command-line.md
      - Files: files.md
      - API: api.md
      - For contributors: contributing.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.arithmatex:
      generic: true

# To read the equations offline, set MATHJAX to the URL of a local copy of this script.
extra_javascript:
  - !ENV [MATHJAX, "https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js"]
extra_css:
  - style.css

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options:
              warnings: false
