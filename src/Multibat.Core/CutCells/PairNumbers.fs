namespace Multibat.Core

open System.Runtime.CompilerServices

/// Numbers pairs of integers in the order in which they are first met: a hash table with linear probing.
[<Sealed>]
type internal PairNumbers() =
    /// The table has two to this power slots, and is at most half full.
    let mutable power = 10

    let mutable keys = Array.zeroCreate<int64>(1 <<< power)

    /// By slot: its pair's number plus one, or 0 if it is free.
    let mutable numbers = Array.zeroCreate<int>(1 <<< power)

    let mutable count = 0

    /// Fibonacci hashing: the top bits of a product with 2⁶⁴ over the golden ratio.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member private _.Slot(key: int64) : int =
        let mutable slot = int ((uint64 key * 0x9E3779B97F4A7C15UL) >>> 64 - power)
        while keys[slot] <> key && numbers[slot] <> 0 do
            slot <- (slot + 1) &&& (keys.Length - 1)
        slot

    member private this.Add(key: int64) : int =
        if 2 * count >= keys.Length then
            let oldKeys, oldNumbers = keys, numbers
            power <- power + 1
            keys <- Array.zeroCreate (1 <<< power)
            numbers <- Array.zeroCreate (1 <<< power)
            for old in 0 .. oldKeys.Length - 1 do
                if oldNumbers[old] <> 0 then
                    let slot = this.Slot oldKeys[old]
                    keys[slot] <- oldKeys[old]
                    numbers[slot] <- oldNumbers[old]
        let slot = this.Slot key
        count <- count + 1
        keys[slot] <- key
        numbers[slot] <- count
        count - 1

    /// The number of a pair. A new pair gets the next free number, from 0.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member this.Of(first: int, second: int) : int =
        let key = (int64 first <<< 32) ||| int64 (uint32 second)
        let known = numbers[this.Slot key]
        if known > 0 then known - 1 else this.Add key
