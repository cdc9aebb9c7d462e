name: smlm-adcg
display_name: smlm-adcg
contributions:
  commands:
    - id: smlm-adcg.read
      title: Open a table of localizations, or a movie
      python_name: smlm_adcg.viewer.plugin:get_reader
  readers:
    - command: smlm-adcg.read
      accepts_directories: false
      filename_patterns: [
        "*.csv", "*.txt", "*.parquet", "*.pq", "*.smlm", "*.mat", "*.h5r",
        "*.hdf5", "*.h5", "*.hdf",
        "*.dax", "*.raw", "*.spe", "*.sif", "*.nd2", "*.czi", "*.lif", "*.stk",
      ]
