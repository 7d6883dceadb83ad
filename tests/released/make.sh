#!/bin/sh
# Writes one file of each format into a new folder, with the commands that are on PATH.
set -eu
cd "$(dirname "$0")"
mkdir "$1"
cd "$1"

tetradc ../quote.tet -o fair
tetradc ../quote.tet -o robust --security robust
tetradc ../batch.tet -o balanced --balance
rm robust/cost.json balanced/cost.json
tetrad run ../batch.tet --input 'sides=[1,2,3,4,5]' --stats stats.json

tetrad run ../save.tet --store store --input 'rates=[1.25,-3,0.5]' --input 'open=[1,0,1]'
tetrad run ../quote.tet --store store --phase pre
find store -type f -empty -delete

echo 'version = 1' > cluster.toml
for n in 0 1 2 3; do
    tetrad keygen p$n --address 127.0.0.1:1700$n -o p$n.test.key >> cluster.toml
done
tetrad keygen buyer -o buyer.test.key >> cluster.toml
for key in *.key; do
    printf '# TEST KEY: it is public, and protects nothing.\n%s\n' "$(cat "$key")" > "$key"
done
for n in 0 1 2 3; do
    tetrad doctor --cluster cluster.toml --key p$n.test.key -o network.toml &
done
wait
