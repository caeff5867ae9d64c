#!/usr/bin/env bash
# Installs the committed code outside the checkout, from a wheel and from a git URL, and checks that
# each install, on two ranks, gives the planes that the checkout gives.
#   jobs/check_install.sh CASE
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
case=$(cd "$1" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
planes=hydro_models/fpha_hyperplanes.parquet

"$checkout/.venv/bin/hpcfit" "$case" -o expected >/dev/null
python3 -m pip wheel --quiet --no-deps "$checkout" --wheel-dir wheels
for source in wheels/*.whl "git+file://$checkout"; do
    rm -rf venv result example
    python3 -m venv venv
    venv/bin/pip install --quiet "$source" mpich
    venv/bin/hpcfit init example >/dev/null
    venv/bin/mpirun -n 2 venv/bin/hpcfit "$case" -o result >/dev/null
    cmp "expected/$planes" "result/$planes"
    echo "same planes from $source"
done
