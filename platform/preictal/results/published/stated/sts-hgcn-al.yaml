citation: Li et al. 2022, IEEE Trans. Cybernetics
doi: 10.1109/TCYB.2021.3071860
preset: sts-hgcn-al
seizures: 98 # Table VII, like the hours
hours: 453
seizures_by_patient: {chb01: 7, chb02: 3, chb03: 6, chb05: 5, chb06: 7, chb08: 5, chb09: 4, chb10: 6, chb11: 3, chb13: 7}
missed_lead_is_zero: true # V-B

stated:
  protocol:
    window_s: [5, IV-A]
    step_s: [5, IV-A]
    preictal_min: [15, III-B]
    horizon_min: [0, III-B]
    lead_gap_min: [120, IV-A]
    postictal_min: [120, IV-A]
    preictal_over_postictal: [false, IV-A]
    interictal_gap_min: [90, III-B]
    interictal_after_min: [120, IV-A]
    min_interictal_hours: [3, IV-A]
    test_on: [all, V-D]
    filter_length_s: [60, III-C]
    threshold: [0.6, III-C]
    warning_min: [15, IV-A]
    min_lead_s: [60, IV-A]
    learned_warning: [true, III-C]
    late_is_false: [true, III-C]
    mean_fold_rate: [true, IV-A]
  recipe:
    early_stopping: [true, III-C]
    watched: [training-accuracy, III-C]
  models:
    sts-hgcn-al:
      reduction_ratio: [128, IV-D]
      attention_dim: [16, IV-E]
      projection: [ica, III-A]
      features: [st-senet, III-A]
      rhythm: [all, III-A]
      graph: [gate, III-A]
      normalisation: [row, III-A]
      hgcn: [hgcn, III-A]
      active_learning: [true, III-B]
      confidence_threshold: [1.0, III-B]
      uncertainty_threshold: [0.9, III-B]
      learning_rate: [0.001, III-C]
      batch_size: [128, III-C]
      patience: [15, III-C]
    emd-svm: {}
    deep-convnet: {}
    dcnn-bilstm: {wide: [false, V-A]} # by its 0.023 M parameters

chosen:
  protocol: {lead_gap_min: 30, preictal_over_postictal: true}
  recipe: {sampling: all}
  max_epochs: 1000 # the paper has no limit, and a fold that reaches this one says so
contradiction: On CHB-MIT its 2 h rules leave 63 seizures to test, and it counts 98
reached: [96, 63]
silences:
  - "gaps: the paper does not say how much of a preictal span must be recorded; here half of it"
  - "folds: the paper does not say how interictal time is divided among folds; here in contiguous blocks"
  - "false alarms: the paper does not say which hours it divides by; here scored time with no onset within warning_min"
  - "channels: the paper does not list them, and their number varies by patient; here CHB-MIT is read with the 18 of the longitudinal montage"
network_silences:
  - "sampling: the paper mentions no balancing of classes, so every window is trained on"
  - "stopping: the paper counts 15 iterations without saying of what; here they are epochs"
model_silences:
  - "network: the paper gives no kernel sizes, depths or dense widths; docs/models/sts-hgcn-al.md lists those taken"
  - "ICA: the paper does not say what it is fitted to; here up to 128 training windows of each class"
  - "active learning: the paper gives no length for a round, nor an end if the pool never empties; here one epoch, and two rounds that label nothing"

tables:
  - title: Tables II to VI, and Figs. 6, 7, 9 to 11 and 13
    models:
      [sts-hgcn-al, emd-svm, deep-convnet, dcnn-bilstm, /without-st-senet,
       /delta-only, /theta-only, /alpha-only, /beta-only, /gamma-only,
       /random-graph, /plv-graph, /sigmoid-graph, /mlp, /gcn, /resgcn, /d=2, /d=4, /d=8,
       /symmetric-normalisation, /without-ica, /learned-projection, /without-auxiliary-samples]
curves:
  - {title: "Fig. 7c, the reduction ratio r", grid: {reduction_ratio: [4, 8, 16, 32, 64, 128, 256]}}
  - {title: "The scale factor d of Table V, as a curve", grid: {attention_dim: [2, 4, 8, 16]}}
  - title: Fig. 11a, fixed preictal intervals, each tested on its own span where the paper keeps to 15 min
    models: [/fixed-interval]
    grid: {preictal_min: [15, 30, 60, 90]}
  - title: Fig. 12a, the filter length
    grid:
      filter_length_s:
        [0, 30, 60, 90, 120, 150, 180, 210, 240, 270, 300, 330, 360, 390, 420, 450,
         480, 510, 540, 570, 600, 630, 660, 690, 720, 750, 780, 810, 840, 870, 900]
  - title: Fig. 12b, the threshold ω
    grid:
      threshold: [0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9]
not_run:
  - "Table VI's CE-stSENet: the paper only sizes and times it"
  - "Figs. 8, 11c, 11d and 14, the graph's density in Fig. 7c, the tests of Fig. 11a and the baselines in Fig. 13: they are not redrawn"
