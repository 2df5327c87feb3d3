# All five papers on equal terms: trained on the past, tested on the future, searched on validation data.
name: five-papers
data: ../data/chbmit # or give --data
protocol: {base: prospective, alarm_budget_per_hour: 0.15}
models: [bandpower, boosted-features, sts-hgcn-al, stgat, hgcn-tc-pf, clep-sts-net, mb-dmgc-cwtffnet]
trials: 20
max_epochs: 50
