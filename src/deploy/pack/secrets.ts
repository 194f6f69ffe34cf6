import { readFileSync, realpathSync, statSync } from "node:fs";
import { basename } from "node:path";

const SECRET_NAME =
  /^(\.env(rc|[._-].*)?|.*\.env|\.(npmrc|netrc|pgpass|pypirc|deployrc|git-credentials)|id_(rsa|dsa|ecdsa|ed25519)(_sk)?|.*\.(p12|pfx|jks|keystore|ppk))$/i;
/** In an installed package these are schemas and the like. */
const SECRET_JSON = /^(?!.*\/node_modules\/).*\/\.?(credentials|secrets?|client_secret[^/]*)\.json$/i;
const SECRET_FOLDER = /(^|\/)\.(headrace|git|ssh|aws|gnupg|kube)\//;
/** As PEM, OpenPGP, SSH2, PuTTY and age write one. */
const PRIVATE_KEY =
  /---- ?BEGIN [A-Z\d ]*(PRIVATE|SECRET) KEY( BLOCK)? ?----|^PuTTY-User-Key-File-\d|^AGE-SECRET-KEY-1/m;
const CODE = /\.([cm]?[jt]s|md)$/;
const LARGEST_KEY = 1 << 20;

/** Whether a file must not leave this machine unless it is asked for. `name` is its path within its project or package. */
export function isSecret(file: string, name: string): boolean {
  // A link may have a harmless name.
  if ([name, realpathSync(file)].some((path) => SECRET_NAME.test(basename(path))) || SECRET_FOLDER.test(name))
    return true;
  if (SECRET_JSON.test(file)) return true;
  if (CODE.test(name) || statSync(file).size > LARGEST_KEY) return false;
  const text = readFileSync(file, "latin1");
  // A compiled library that reads keys has their headings in it too.
  return !text.includes("\0") && PRIVATE_KEY.test(text);
}
