/// <reference types="node" preserve="true" />
export type { Columns } from "./callbacks.ts";
export type { Column } from "./column.ts";
export { cassandra } from "./databases/cassandra.ts";
export { openSearch } from "./databases/opensearch.ts";
export { postgres } from "./databases/postgres.ts";
export { concat, count, denseRank, greatest, least, lit, now, rank, rowNumber, when } from "./functions.ts";
export type { DataType, Row, Schema } from "./plan/types.ts";
export { fromRows, readCsv, readJsonLines, readLines, readParquet, sql } from "./sources.ts";
export type { Table, TableData } from "./table.ts";
