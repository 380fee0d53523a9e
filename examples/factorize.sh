#!/bin/sh
# Factorizes the EPA's emission table at rank 4, and saves w.csv, h.csv and trace.csv here.
set -eu
url=${NMF_URL:-http://127.0.0.1:8080}
table=$(dirname "$0")/pollutants.csv

# Two pollutants were not measured before 1990. Like Chu et al., read those blanks as zero.
job=$(curl -sS --fail-with-body -F "matrix=@$table" -F rank=4 -F missing=zero "$url/jobs") ||
    { echo "$job" >&2; exit 1; }
id=$(echo "$job" | cut -d '"' -f 4)

curl -sS --fail-with-body -H 'Prefer: wait=60' "$url/jobs/$id"
echo
for part in w h trace; do
    curl -sS --fail -o "$part.csv" "$url/jobs/$id/$part?format=csv"
done
