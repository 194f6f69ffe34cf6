/* The build makes this module from `browser/`. */

export const SCRIPT: string;
/** The SHA-256 of `SCRIPT`, in Base64. */
export const SCRIPT_HASH: string;
export const STYLE: string;
