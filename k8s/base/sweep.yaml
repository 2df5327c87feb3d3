name: five-papers
data: /data/chbmit
protocol: prospective
models: [bandpower, sts-hgcn-al, stgat, hgcn-tc-pf, clep-sts-net, mb-dmgc-cwtffnet]
trials: 20
max_epochs: 50
resources: {gpus: 0.25} # the networks are small, so a worker's four processors share its GPU
