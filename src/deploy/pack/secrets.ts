import { readFileSync, statSync } from "node:fs";
import { basename } from "node:path";

const SECRET_NAME =
  /^(\.env(\..*)?|.*\.env|\.(npmrc|netrc|pgpass|deployrc)|id_(rsa|dsa|ecdsa|ed25519)|.*\.(p12|pfx|jks|ppk))$/;
const SECRET_FOLDER = /(^|\/)\.(headrace|git|ssh|aws|gnupg)\//;
const CODE = /\.([cm]?[jt]s|md)$/;
const LARGEST_KEY = 1 << 16;

/** Whether a file must not leave this machine unless it is asked for. `name` is its path within its project or package. */
export function isSecret(file: string, name: string): boolean {
  if (SECRET_NAME.test(basename(name)) || SECRET_FOLDER.test(name)) return true;
  return (
    !CODE.test(name) &&
    statSync(file).size < LARGEST_KEY &&
    /-----BEGIN [A-Z ]*PRIVATE KEY-----/.test(readFileSync(file, "latin1"))
  );
}
