# Wang et al. 2023 (TNSRE) on CHB-MIT: Tables II and IV. It trains Preictal's way; `preictal reproduce` follows the paper.
name: mb-dmgc-cwtffnet
data: ../data/chbmit # or give --data
protocol: clep
patients: [chb01, chb02, chb03, chb05, chb06, chb07, chb08, chb09, chb10, chb11,
           chb13, chb14, chb16, chb17, chb18, chb20, chb21, chb22, chb23]
models:
  - mb-dmgc-cwtffnet
  - dcnn-bilstm/wide
  - ce-stsenet
  - ts-ms-dcnn
  - mb-dmgc-cwtffnet/without-temporal-conv
  - mb-dmgc-cwtffnet/without-spatial-encoding
  - mb-dmgc-cwtffnet/without-spectral-conv
  - mb-dmgc-cwtffnet/without-dmgcn
  - mb-dmgc-cwtffnet/without-cwtffnet
trials: 1
max_epochs: 100
