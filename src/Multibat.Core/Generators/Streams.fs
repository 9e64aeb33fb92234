/// Independent random streams from one seed. Each use has its own, so the order of the work does not matter.
module internal Multibat.Core.Streams

open MathNet.Numerics.Random

type Purpose =
    | Packing = 1
    | Graph = 2
    | Particle = 3
    | Plating = 4
    | Attempt = 5
    | Sketch = 6
    | Sampling = 7
    | Marks = 8
    | Necks = 9
    | Blend = 10

/// A seed for one use, by the finaliser of SplitMix64.
let derive (seed: int) (purpose: Purpose) (index: int) : int =
    let mix (value: uint64) : uint64 =
        let a = (value ^^^ (value >>> 30)) * 0xBF58476D1CE4E5B9UL
        let b = (a ^^^ (a >>> 27)) * 0x94D049BB133111EBUL
        b ^^^ (b >>> 31)
    int (mix (mix (mix (uint64 seed + 0x9E3779B97F4A7C15UL) + uint64 purpose) + uint64 index) >>> 33)

let create (seed: int) (purpose: Purpose) (index: int) : System.Random =
    Xoshiro256StarStar(derive seed purpose index, false)
