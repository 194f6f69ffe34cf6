export const suffix: string = "lazy";
