citation: Guo et al. 2023, IEEE TNSRE
doi: 10.1109/TNSRE.2023.3322275
preset: clep
seizures: 99 # Table I, like the hours
hours: 528
seizures_by_patient:
  {chb01: 7, chb02: 3, chb03: 6, chb05: 5, chb06: 7, chb07: 3, chb08: 5, chb09: 4, chb10: 6, chb11: 3,
   chb13: 5, chb14: 6, chb16: 8, chb17: 3, chb18: 6, chb20: 8, chb21: 4, chb22: 3, chb23: 7}

stated:
  protocol:
    window_s: [5, III-A]
    preictal_min: [15, III-A]
    horizon_min: [0, III-A]
    lead_gap_min: [120, III-A]
    postictal_min: [120, III-A]
    interictal_gap_min: [120, III-A]
    min_interictal_hours: [3, III-A]
    filter_length_s: [15, II-F]
    threshold: [0.6, II-F]
    warning_min: [15, II-F]
    min_lead_s: [30, II-F]
    late_is_false: [true, II-F]
    mean_fold_rate: [true, III-B]
  recipe:
    sampling: [balanced-once, III-B]
  models:
    clep-sts-net:
      reduction_ratio: [16, III-G]
      contrastive_weight: [0.5, II-A]
      self_match: [true, II-A]
      pretraining: [true, II-A]
      spectral_pyramid: [true, II-C]
      temporal_pyramid: [true, II-C]
      triple_attention: [true, II-D]
      sdgcn: [true, II-E]
    dcnn-bilstm: {wide: [true, IV-A]} # by its 0.348 M parameters
    stft-cnn: {}
    ce-stsenet: {}

chosen:
  protocol: {lead_gap_min: 30, postictal_min: 15}
contradiction: On CHB-MIT its 2 h rules leave 64 seizures to test, and it counts 99
reached: [97, 64]
unstated: [step_s, test_on, temperature, pretraining_learning_rate, learning_rate, batch_size]
silences:
  - "gaps: the paper does not say how much of a preictal span must be recorded; here half of it"
  - "folds: the paper does not say how interictal time is divided among folds; here in contiguous blocks"
  - "false alarms: the paper does not say which hours it divides by; here scored time with no onset within warning_min"
  - "channels: the paper takes 18 common ones without naming them; here CHB-MIT is read with the 18 of the longitudinal montage"
network_silences:
  - "scaling: the paper gives none; here microvolts"
  - "stopping: the paper gives no optimizer and no rule; here Adam runs max_epochs epochs, and the last weights are kept"
model_silences:
  - "network: the paper gives no widths, depths or positions of bipolar channels; docs/models/clep-sts-net.md lists those taken"
  - "pretraining: the paper does not name its source subjects; here every other person, each balanced once"

tables:
  - title: Tables III, V and VI, and Figs. 5a and 8b
    models:
      [clep-sts-net, dcnn-bilstm, stft-cnn, ce-stsenet, /without-spectral-pyramid,
       /without-temporal-pyramid, /without-clep, /without-sdgcn, /without-tal]
curves:
  - {title: "Fig. 5c, the reduction ratio r", grid: {reduction_ratio: [1, 2, 4, 8, 16, 32]}}
  - title: Fig. 6, training windows of each class
    models: [clep-sts-net, /without-clep, dcnn-bilstm, stft-cnn, ce-stsenet]
    grid: {train_windows_per_class: [450, 900, 1350, 1800, 2250, all]}
  - {title: "Eq. 4, the weight α, which the paper sets to 0.5 and does not plot", grid: {contrastive_weight: [0, 0.25, 0.5, 0.75, 1]}}
not_run:
  - "Table IV, half of Table V and Fig. 5b: they need the private Xuanwu data"
  - "Figs. 7, 8a and 9: they are not redrawn"
