citation: Wang et al. 2023, IEEE TNSRE
doi: 10.1109/TNSRE.2023.3321414
preset: clep
seizures: 99 # Table V

stated:
  protocol:
    window_s: [5, III-B]
    preictal_min: [15, III-B]
    horizon_min: [0, III-B]
    lead_gap_min: [120, III-A]
    postictal_min: [120, III-A]
    interictal_gap_min: [120, III-B]
    min_interictal_hours: [3, III-A]
    filter_length_s: [15, II-D]
    threshold: [0.6, IV-B]
  recipe:
    sampling: [balanced-once, III-B]
    validation_share: [0.16, III-B] # 572 of 3,600 windows in its smallest fold, 3,543 of 21,784 in its largest
  models:
    mb-dmgc-cwtffnet:
      temporal_conv: [true, II-A]
      spatial_encoding: [true, II-A]
      spectral_conv: [true, II-A]
      features: [signed, II-A]
      dmgcn: [true, II-B]
      cwtffnet: [true, II-C]
    dcnn-bilstm: {wide: [true, III-C]} # its column repeats that of Guo et al., whose network is the large one
    ce-stsenet: {}
    ts-ms-dcnn: {}

chosen:
  # Its alarms are judged as those of Guo et al., whose baselines' columns it repeats.
  protocol: {lead_gap_min: 30, postictal_min: 15, late_is_false: true, mean_fold_rate: true}
  recipe: {early_stopping: true, watched: validation-loss}
contradiction: On CHB-MIT its 2 h rules leave 64 seizures to test, and it counts 99
reached: [97, 64]
unstated:
  [step_s, test_on, warning_min, min_lead_s, late_is_false, mean_fold_rate,
   reduction_ratio, attention_dim, l2_weight, learning_rate, batch_size, patience]
silences:
  - "gaps: the paper does not say how much of a preictal span must be recorded; here half of it"
  - "folds: the paper does not say how interictal time is divided among folds; here in contiguous blocks"
  - "false alarms: the paper does not say which hours it divides by; here scored time with no onset within warning_min"
  - "channels: the paper takes 18 common ones without naming them; here CHB-MIT is read with the 18 of the longitudinal montage"
  - "windows: the paper's folds hold more than windows without overlap can supply, and it gives no overlap"
network_silences:
  - "baselines: the paper gives no size for dcnn-bilstm; here the wide one"
  - "scaling: the paper gives none; here microvolts"
  - "stopping: the paper gives no optimizer, and calls its validation cross-validation without giving folds; here Adam, one random draw, and the epoch of lowest loss on it"
model_silences:
  - "network: the paper gives no sizes or units; here a convolution's maps are averaged in 4 spans and standardised, wavelet coefficients are divided by the root of their number, and the loss is a batch's mean, which only rescales its unstated λ"

tables:
  - title: Tables II and IV, and Figs. 4, 6a and 7a
    models:
      [mb-dmgc-cwtffnet, dcnn-bilstm, ce-stsenet, ts-ms-dcnn, /without-temporal-conv,
       /without-spatial-encoding, /without-spectral-conv, /without-dmgcn, /without-cwtffnet]
curves:
  - {title: "Fig. 9a, the filter length", grid: {filter_length_s: [5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60]}}
  - {title: "Fig. 9b, the threshold ω", grid: {threshold: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}}
not_run:
  - "Table III, half of Table IV and of Fig. 4, and Figs. 6b and 7b: they need the private Xuanwu data"
  - "Figs. 5 and 8: they are not redrawn"
