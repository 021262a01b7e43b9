#!/usr/bin/env bash
# Usage: check.sh MODEL [MACRO[=VALUE]]...
# Searches every state of a model. With a macro named BUG_..., Spin must find an error instead.
set -euo pipefail

model=$(realpath "$1")
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

spin "${@/#/-D}" -a "$model"
# These searches are so short that optimizing would cost more than it saves.
cc -w -O0 -DSAFETY -DNOFAIR -DMEMLIM=1024 -o pan pan.c
./pan -n -w21 >report || true
cat report

if [[ $* == *BUG_* ]]; then
  grep -Eq '^pan:1: (assertion violated|invalid end state)' report
  if grep -q 'invalid array index' report; then exit 1; fi
else
  grep -q 'errors: 0$' report
  if grep -Eq 'Search not completed|depth too small' report; then exit 1; fi
fi
