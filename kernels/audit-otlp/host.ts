// What the auditor asks of src/tempo/builder/audit/auditor.ts.

/** Writes the JSON form of the AnyValue between two addresses. Returns its length. */
export declare function writeValueJson(start: usize, end: usize, target: usize): usize;

/** These two throw. */
export declare function reportDamage(): void;
export declare function reportFull(): void;
