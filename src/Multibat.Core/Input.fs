namespace Multibat.Core

open System
open System.Globalization

/// Input that cannot be used. The message names the cause and the remedy.
type InputException(message: string, key: string) =
    inherit Exception(message)

    new(message: string) = InputException(message, "")

    /// The case-file key of the value at fault, such as "cell.temperature_K"; empty if no one key is.
    member _.Key: string = key

/// A computation that failed on input which looked sound.
type SolverException(message: string) =
    inherit Exception(message)

/// Checks on input, each of which raises an InputException.
module internal Require =

    /// A number as messages show it, under any locale.
    let show (value: float) : string =
        value.ToString("G6", CultureInfo.InvariantCulture)

    let fail (key: string) (problem: string) : 'T =
        raise (InputException($"{key} {problem}", key))

    let private holds (key: string) (wanted: string) (value: float) (valid: bool) : unit =
        if not (valid && Double.IsFinite value) then
            fail key $"must be {wanted}, but is {show value}."

    let positive (key: string) (value: float<'U>) : unit =
        holds key "a positive number" (float value) (float value > 0.0)

    /// The bounds are allowed.
    let within (key: string) (low: float) (high: float) (value: float) : unit =
        holds key $"from {show low} to {show high}" value (value >= low && value <= high)

    /// The bounds are not allowed.
    let between (key: string) (low: float) (high: float) (value: float) : unit =
        holds key $"above {show low} and below {show high}" value (value > low && value < high)

    /// In bytes.
    let availableMemory () : float =
        float (GC.GetGCMemoryInfo().TotalAvailableMemoryBytes)

    /// Refuses work that would not fit this machine's memory.
    let memory (work: string) (bytes: float) : unit =
        let available = availableMemory ()
        let gigabytes (amount: float) : string = show (Math.Round(amount / 1e9, 1))
        if bytes > available then
            raise (
                InputException(
                    $"{work} needs about {gigabytes bytes} GB of memory, and there are {gigabytes available} GB. "
                    + "Use fewer voxels: a smaller size or crop, or larger voxels."
                )
            )
