citation: Zeng et al. 2021, IEEE TCDS
doi: 10.1109/TCDS.2020.3012278
preset: hgcn
# Its 18 channels (IV-A) are those that CHB-MIT is read with.

stated:
  protocol:
    window_s: [21, IV-A]
    preictal_min: [60, IV-A]
    horizon_min: [0, IV-A]
    lead_gap_min: [60, IV-A]
    interictal_gap_min: [240, IV-A]
    min_interictal_hours: [0, IV-B]
    ictal_overlap: [0.5, IV-A]
    test_on: [overlapped, IV-A]
    short_seizures: [[chb06, chb12, chb14, chb16, chb20], IV-B]
    only_lead_seizures: [true, IV-A]
    tree_labels: [true, III-D]
    lookahead: [true, III-A]
  models:
    hgcn-tc-pf:
      module: [hgcn, III-C]
      tree: [true, III-D]
      task_weights: [[1.0, 1.5, 2.0], III-D]
      fuzziness: [0.1, III-E]
      vote: [majority, III-B]
      scaling: [auto, III-A] # by recording, under `lookahead`

chosen:
  protocol: {split: shuffled-windows} # five folds are the only split that it names
  recipe: {sampling: all}
  max_epochs: 50
unstated:
  [step_s, postictal_min, filter_length_s, threshold, warning_min, min_lead_s, width, dense_width, dropout, l2_weight, l1_weight, learning_rate, batch_size]
silences:
  - "folds: the paper does not say what it deals to its five folds, how it averages, or whom it pools; here windows, which leaks, and the mean over the cases of its Table II"
  - "ictal windows: the paper does not say how little seizure one may hold in its five cases; there a seizure with no whole window gets the one that holds most of it"
  - "gaps: the paper does not say how much of a preictal span must be recorded; here every recorded window of it counts"
network_silences:
  - "sampling: the paper mentions no balancing of classes, so every window is trained on"
  - "stopping: the paper gives no optimizer and no rule; here Adam runs max_epochs epochs, and the last weights are kept"
model_silences:
  - "tasks: the paper does not say whether one fit of its tree gives all four; here the whole tree is fitted anew for each"
  - "network: the paper gives no filter order, make-up of its 267 spectral features, list of transverse edges or rule for tied votes; docs/models/hgcn-tc-pf.md lists those taken"
  - "scaling: the paper z-scores each recording, taking them to be 1 h long; here the longer ones are z-scored whole too"

tables:
  - title: Table II
    protocols: [{task: detect}, {task: predict}, {task: 3-class}, {task: 5-class}]
  - title: Tables III and VI
    models: [/gcn, /m-hgcn, /hgcn, /gcn-tc, /gcn-tc-pf, hgcn-tc-pf]
    protocols:
      - {task: detect, split: pooled-5-fold}
      - {task: predict, split: pooled-5-fold}
      - {task: 3-class, split: pooled-5-fold}
      - {task: 5-class, split: pooled-5-fold}
curves:
  - title: Fig. 6, the window's length, with one window every 26 s
    protocols: [{task: 5-class, split: pooled-5-fold, step_s: 26}]
    grid: {window_s: [11, 16, 21, 26]}
not_run:
  - "Tables IV and V, and Fig. 8: they need TUSZ 1.1.0, for which the paper gives no preictal or interictal spans"
  - "Table VI's precision: Preictal has no such metric. Its other cells that are not shown repeat Tables II and III"
  - "Figs. 7 and 9: they are not redrawn"
