citation: Wang et al. 2023, IEEE JBHI
doi: 10.1109/JBHI.2022.3221211
preset: stgat
seizures: 66 # III-A
# Its 18 channels (III-A) are those that CHB-MIT is read with.

stated:
  protocol:
    window_s: [5, III-B]
    step_s: [4, III-B] # preictal windows overlap by 20 %, in tests too
    preictal_min: [30, III-B]
    horizon_min: [5, III-B]
    lead_gap_min: [35, III-A]
    longest_gap_s: [5, III-A]
    min_interictal_hours: [0, III-A]
    test_on: [balanced, III-B]
    train_on_same_person: [true, III-D] # 22 of its 23 cases, and chb21 is chb01
  recipe:
    sampling: [balanced-once, III-B]
  models:
    stgat: &uniform # III-C: the baselines are treated alike
      input_layer: [dense, III-B]
      heads: [4, III-B]
      later_heads_factor: [1, III-B]
      layers: [2, III-B]
      hidden: [64, III-B]
      graph: [plv, II-B]
      plv_threshold: [0.4, III-B]
      dropout: [0.3, III-B]
      learning_rate: [0.001, III-B]
      batch_size: [256, III-B]
    gcn: *uniform
    gru: *uniform
    gat: *uniform
  # Each patient's best, of Fig. 9's values. CHB-MIT has no validation set in Table III.
  chosen_on_test: {plv_threshold: [[0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0], IV-A]}

chosen:
  protocol: {preictal_overlap: 0}
only_in_chbmit: [longest_gap_s]
reached: [60, 65] # its rule leaves 65, and five patients then have no second seizure to train on
unstated:
  [preictal_overlap, postictal_min, interictal_gap_min, filter_length_s, threshold, warning_min, min_lead_s, pooling, l2_weight]
silences:
  - "folds: the paper does not say how it averages them; here a patient's test windows are counted together"
  - "interictal windows: the paper does not say which it takes, or their overlap; here that of the preictal ones, and a test has one stretch from the middle of its fold's"
network_silences:
  - "baselines: the paper gives no widths for them; here they have STGAT's"
  - "scaling: the paper gives none; here microvolts"
  - "stopping: the paper gives no rule; here max_epochs epochs are run, and the last weights are kept"
model_silences:
  - "graph: the paper names no band, nor the span of a graph, nor how a patient's best τ is found; here each window has its own graph, and τ is that of the highest test accuracy"
  - "network: Table IV's 20 nodes are the channels here, and the paper does not place its dropout; docs/models/stgat.md has what was taken"
unlike:
  prediction_time_min: "alarms: the paper gives no rule for its prediction time; here it is the protocol's"

tables:
  - title: Table VI
    protocols: [{split: leave-one-patient-out}, {}]
curves:
  - {title: "Fig. 9, the threshold τ, which the paper plots for private data", grid: {plv_threshold: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}}
not_run:
  - "Table VI's prediction time over all recorded time: the column has ours over the balanced test windows, and `test_on: all` scores the rest"
  - "Tables V and VIII, and Figs. 5 to 11: their numbers need the paper's private data. sweeps/stgat.yaml runs their models on any other"
