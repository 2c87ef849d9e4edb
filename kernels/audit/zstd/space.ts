// The parts of the working space, which src/tempo/merge/audit/zstd.ts sets up.

/** For literal lengths, offsets and match lengths in turn: 64 default counts, and the extra bits of 64 codes. */
export const CONSTANTS: usize = 0;
export const COUNTS: usize = 384;
export const WEIGHTS: usize = 1024;
export const WEIGHT_TABLE: usize = 1536;
export const HUFFMAN_TABLE: usize = 2048;
/** Three of 4096 bytes each, in the same order. */
export const SEQUENCE_TABLES: usize = 6144;
export const LITERALS: usize = 18432;
export const MAX_BLOCK: u32 = 131072;
export const CACHE_ENTRIES: usize = 149632;
/** To the end of the space. */
export const CACHE: usize = 153728;
