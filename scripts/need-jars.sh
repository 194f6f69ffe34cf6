#!/usr/bin/env bash
# Usage: need-jars.sh NAME GROUP:ARTIFACT:VERSION...  Puts Maven artifacts and all that they need into .cache/NAME.
set -euo pipefail

scripts/need-java.sh
folder=$PWD/.cache/$1
wanted=${*:2}
[[ $(cat "$folder/installed" 2>/dev/null) != "$wanted" ]] || exit 0
command -v mvn > /dev/null || scripts/need.sh maven
rm -rf "$folder" && mkdir -p "$folder"
{
  echo '<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>jars</artifactId><version>1</version><dependencies>'
  for artifact in $wanted; do
    IFS=: read -r group name version <<< "$artifact"
    echo "<dependency><groupId>$group</groupId><artifactId>$name</artifactId><version>$version</version></dependency>"
  done
  echo '</dependencies></project>'
} > "$folder/pom.xml"
mvn --quiet --batch-mode --file "$folder/pom.xml" dependency:copy-dependencies -DoutputDirectory="$folder" -DincludeScope=runtime
echo "$wanted" > "$folder/installed"
