#!/bin/sh
# usage: forks.sh SIZE
# What a configure script does: subshells, pipelines and small tools.
round=0
while [ "$round" -lt "$1" ]; do
  name=$(echo "feature-$round.h" | sed 's/[.-]/_/g' | tr '[:lower:]' '[:upper:]')
  echo "#define $name 1" | grep -c define | (read -r count && echo "$count $(basename "/x/$name")")
  round=$((round + 1))
done
