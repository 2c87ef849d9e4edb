// What the shredder asks of src/tempo/builder/encode/trace-encoder.ts. A column's name is a prefix and the rest, put together.

/** The column's position, or -1 if the format has none of that name. */
export declare function columnNamed(prefix: string, name: string): i32;
/** Whether the name of the column at `position` begins so. */
export declare function isBelow(position: i32, prefix: string, name: string): bool;
/** Whether the column at `position` belongs to one attribute of this owner, or is an unused slot of it. */
export declare function isOwnColumn(position: i32, owner: string): bool;
/** Writes the key of that attribute. Returns its length, or -1 for an unused slot. */
export declare function writeOwnKey(position: i32, owner: string, target: usize, room: usize): i32;
/** Writes protobuf's JSON form of a value. Returns its length. */
export declare function writeJson(kind: u32, start: usize, end: usize, target: usize, room: usize): usize;

/** These three throw. */
export declare function refuseNesting(): void;
export declare function refuseInput(): void;
export declare function runOutOfRoom(): void;
