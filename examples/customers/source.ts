import { readJsonLines } from "headrace/table";

export const raw = readJsonLines("customers.jsonl", { id: "int", name: "string", age: "int", email: "string" });
