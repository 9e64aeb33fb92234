#!/usr/bin/env bash
# Builds self-contained archives of the tool in artifacts/archives, for the platforms named or else for all.
set -euo pipefail
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- linux-x64 linux-arm64 win-x64 osx-x64 osx-arm64
version=$(sed -n 's:.*<Version>\(.*\)</Version>.*:\1:p' Directory.Build.props)
folder=$PWD/artifacts/archives
for platform in "$@"; do
  name=multibat-$version-$platform
  rm -rf "${folder:?}/$name"
  dotnet publish src/Multibat.Cli -r "$platform" -p:Bundle=true -o "$folder/$name" --verbosity quiet
  case $platform in
    win-*) (cd "$folder" && python3 -m zipfile -c "$name.zip" "$name") ;;
    *) tar -czf "$folder/$name.tar.gz" -C "$folder" "$name" ;;
  esac
  rm -r "${folder:?}/$name"
  ls "$folder/$name".*
done
