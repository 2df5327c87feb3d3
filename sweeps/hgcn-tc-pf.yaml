# Zeng et al. 2021 on CHB-MIT: the four tasks of Table II, with the ablations of Table III.
# The paper does not say how it split; this leaves one seizure out. `preictal audit` shows what shuffling adds.
name: hgcn-tc-pf
data: ../data/chbmit # or give --data
protocol:
  - {base: hgcn, task: detect}
  - hgcn
  - {base: hgcn, task: 3-class}
  - {base: hgcn, task: 5-class}
models:
  - hgcn-tc-pf
  - hgcn-tc-pf/gcn
  - hgcn-tc-pf/m-hgcn
  - hgcn-tc-pf/hgcn
  - hgcn-tc-pf/gcn-tc
  - hgcn-tc-pf/gcn-tc-pf
  - hgcn-tc-pf/hgcn-tc
trials: 1
max_epochs: 50
