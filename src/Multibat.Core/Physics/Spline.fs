namespace Multibat.Core

open System
open Multibat.Core.Simd

/// An expression as a cubic Hermite spline, whose cost does not depend on the expression's length. The pieces are equal
/// parts of each octave of x, so the leading bits of x give its piece, and roots and logarithms stay accurate near 0.
[<Sealed>]
type internal Spline(expression: Expression) =
    /// An octave has 2 to this power of pieces.
    [<Literal>]
    static let PieceBits = 9

    /// The octaves run from 2^Lowest.
    [<Literal>]
    static let Lowest = -24

    /// A piece is used only if the errors of its value and its slope at its middle are within this relative tolerance.
    static let tolerance = 1e-9

    /// By octave: four coefficients for each piece, or NaN. An octave is filled when it is first met.
    let octaves: float[][] = Array.create 40 [||]

    /// The value and the slope at x = 0, which lies in no octave. Padding and empty nodes have that argument.
    let atZero =
        lazy
            (let evaluator = Evaluator.Scalar
             evaluator.Input[0] <- 0.0
             evaluator.Run(expression, 1)
             evaluator.Values[0], evaluator.Slopes[0])

    let fill (octave: int) : float[] =
        let pieces, low, evaluator = 1 <<< PieceBits, Math.ScaleB(1.0, octave + Lowest), Evaluator.Scalar
        let width = low / float pieces
        let values, slopes = Array.zeroCreate<float>(2 * pieces + 1), Array.zeroCreate<float>(2 * pieces + 1)
        for start in 0 .. Evaluator.Block .. values.Length - 1 do
            let count = min Evaluator.Block (values.Length - start)
            for k in 0 .. count - 1 do
                evaluator.Input[k] <- low + 0.5 * width * float (start + k)
            evaluator.Run(expression, count)
            Array.Copy(evaluator.Values, 0, values, start, count)
            Array.Copy(evaluator.Slopes, 0, slopes, start, count)
        let table = Array.zeroCreate<float>(4 * pieces)
        for piece in 0 .. pieces - 1 do
            let k, half = 2 * piece, 0.5 * width
            let secant = (values[k + 2] - values[k]) / width
            let square = (3.0 * secant - 2.0 * slopes[k] - slopes[k + 2]) / width
            let cube = (slopes[k] + slopes[k + 2] - 2.0 * secant) / (width * width)
            let miss =
                abs (values[k] + half * (slopes[k] + half * (square + half * cube)) - values[k + 1])
                + half * abs (slopes[k] + half * (2.0 * square + 3.0 * half * cube) - slopes[k + 1])
            table[4 * piece] <- if miss <= tolerance * abs values[k + 1] then values[k] else nan
            table[4 * piece + 1] <- slopes[k]
            table[4 * piece + 2] <- square
            table[4 * piece + 3] <- cube
        table

    /// Gives what `Evaluator.Run` would, times a factor. False if an argument has no piece.
    member _.TryRun(evaluator: Evaluator, count: int, factor: float) : bool =
        let input, values, slopes, octaves = evaluator.Input, evaluator.Values, evaluator.Slopes, octaves
        let mutable i = 0
        let mutable sum = 0.0
        while i < count do
            let x = at input i
            let piece = BitConverter.DoubleToInt64Bits x >>> 52 - PieceBits
            let octave = int (piece >>> PieceBits) - 1023 - Lowest
            if uint32 octave >= uint32 octaves.Length then
                put values i (factor * fst atZero.Value)
                put slopes i (factor * snd atZero.Value)
                sum <- if x = 0.0 then sum else nan
                i <- i + 1
            elif octaves[octave].Length = 0 then
                Threading.Volatile.Write(&octaves[octave], fill octave)
            else
                let table, first = octaves[octave], 4 * (int piece &&& (1 <<< PieceBits) - 1)
                let t = x - BitConverter.Int64BitsToDouble(piece <<< 52 - PieceBits)
                let cube = t * at table (first + 3)
                let square = at table (first + 2) + cube
                let secant = at table (first + 1) + t * square
                let value = at table first + t * secant
                put values i (factor * value)
                put slopes i (factor * (secant + t * (square + cube)))
                sum <- sum + value
                i <- i + 1
        Double.IsFinite sum
