#!/bin/sh
# The experiment of docs/explanation/replication.md. Run it again to resume.
# Usage: benchmarks/replication.sh DATA [options for every study, such as --workers 4]
set -eu
data=${1:?Give the folder that holds the data files.}
shift

allocator import prices "$data/prices.csv.gz"
allocator import constituents "$data/membership.csv" --index sp500
allocator import factors "$data/factors.csv"
allocator import benchmarks "$data/indices.csv"
allocator import caps "$data/index_weights.csv.gz"

# The only suspect returns of members. Left unreviewed, they would cost their holders nothing.
allocator data accept LEHMQ --month 2008-09 --reason "Lehman Brothers went bankrupt"
allocator data accept SBNY --month 2023-03 --reason "Regulators closed Signature Bank"

cheap=drmv,equal_weight,markowitz,min_variance
later="--from 2017-01 --to 2024-05"

allocator study paper --preset paper "$@"
allocator study ours --from 2000-01 --to 2016-12 --models all "$@"
allocator study ours-later $later --models $cheap "$@"
allocator study paper-later --preset paper $later --models $cheap "$@"

allocator study sweeps --preset paper --sets 20 \
    --models drmv,equal_weight,markowitz,fama_french,black_litterman,goldfarb_iyengar \
    --sweep target_return=0.05,0.15,0.20 --sweep shrinkage=true --sweep radius=corrected,mean "$@"
allocator study twenty-names --preset paper --set size=20 --models continuous_markowitz "$@"
allocator study norm-one --preset paper --sets 10 --models drmv --sweep norm=1 "$@"
allocator study our-sweeps --from 2000-01 --to 2016-12 --sets 10 --models drmv \
    --sweep target_return=0.05,0.15,0.20 --sweep radius=published,mean --sweep norm=1 "$@"

allocator sql -- "$(cat "$(dirname "$0")/replication.sql")"
