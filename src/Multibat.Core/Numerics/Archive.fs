namespace Multibat.Core

open System
open System.Collections.Generic

/// Named arrays of float, float32, int or byte: the form in which the core hands over what is to be stored.
[<Sealed>]
type internal Archive() =
    let arrays = SortedDictionary<string, Array>(StringComparer.Ordinal)

    member _.Arrays: SortedDictionary<string, Array> = arrays

    member _.Put(name: string, values: 'T[]) : unit = arrays[name] <- values

    /// Raises FormatException if there is no such array.
    member _.Get<'T>(name: string) : 'T[] =
        match arrays.TryGetValue name with
        | true, (:? ('T[]) as values) -> values
        | _ -> raise (FormatException $"the array {name} is missing")

    /// Empty if there is no such array, as in what an earlier release stored.
    member this.Find<'T>(name: string) : 'T[] =
        if arrays.ContainsKey name then this.Get<'T> name else [||]

    member this.PutText(name: string, text: string) : unit =
        this.Put(name, Text.Encoding.UTF8.GetBytes text)
    member this.GetText(name: string) : string =
        Text.Encoding.UTF8.GetString(this.Get<byte> name)

    /// Stores arrays of any lengths, each under a name of its own, without copying them.
    member this.PutEach(name: string, parts: 'T[] seq) : unit =
        parts |> Seq.iteri (fun k part -> this.Put($"{name}/{k}", part))
        this.Put($"{name}.count", [| Seq.length parts |])

    member this.GetEach<'T>(name: string) : 'T[][] =
        Array.init (this.Get<int> $"{name}.count").[0] (fun k -> this.Get<'T> $"{name}/{k}")

    /// Stores the first `columns` entries of each row, one row after the other, and the two counts.
    member this.PutRows(name: string, rows: 'T[][], columns: int) : unit =
        let flat = Pages.zeros<'T>(rows.Length * columns)
        rows |> Array.iteri (fun k row -> Array.Copy(row, 0, flat, k * columns, columns))
        this.Put(name, flat)
        this.Put($"{name}.shape", [| rows.Length; columns |])

    /// The rows, padded for vector loops. Raises FormatException unless they have the given length.
    member this.GetRows<'T>(name: string, columns: int) : 'T[][] =
        let flat, shape = this.Get<'T> name, this.Get<int> $"{name}.shape"
        if
            shape.Length <> 2
            || shape[1] <> columns
            || shape[0] < 0
            || shape[0] > 100_000
            || int64 shape[0] * int64 columns <> flat.LongLength
        then
            raise (FormatException $"the array {name} has the wrong size")
        Array.init shape[0] (fun k ->
            let row = Pages.zeros<'T>(Simd.padded columns)
            Array.Copy(flat, k * columns, row, 0, columns)
            row)
