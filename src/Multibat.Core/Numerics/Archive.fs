namespace Multibat.Core

open System
open System.Collections.Generic

/// Named arrays of float, float32, int or byte: the form in which the core hands over what is to be stored.
[<Sealed>]
type internal Archive() =
    /// A stored matrix that claims more rows than this is refused as malformed.
    static let mostRows = 100_000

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

    /// Stores the first `columns` entries of each row, one row after the other, and the two counts. Rows that are too
    /// many for one array are stored each on its own.
    member this.PutRows(name: string, rows: 'T[][], columns: int) : unit =
        if int64 rows.Length * int64 columns > int64 Array.MaxLength then
            this.PutEach(name, rows)
        else
            let flat = Pages.zeros<'T>(rows.Length * columns)
            rows |> Array.iteri (fun k row -> Array.Copy(row, 0, flat, k * columns, columns))
            this.Put(name, flat)
        this.Put($"{name}.shape", [| rows.Length; columns |])

    /// The rows, padded for vector loops. Raises FormatException unless they have the given length.
    member this.GetRows<'T>(name: string, columns: int) : 'T[][] =
        let shape, separate = this.Get<int> $"{name}.shape", arrays.ContainsKey $"{name}.count"
        let parts = if separate then this.GetEach<'T> name else [| this.Get<'T> name |]
        let holds (count: int) : bool =
            if separate then
                parts.Length = count && parts |> Array.forall (fun row -> row.Length >= columns)
            else
                int64 count * int64 columns = parts[0].LongLength
        if
            shape.Length <> 2
            || shape[1] <> columns
            || shape[0] < 0
            || shape[0] > mostRows
            || not (holds shape[0])
        then
            raise (FormatException $"the array {name} has the wrong size")
        Array.init shape[0] (fun k ->
            if separate && parts[k].Length = Simd.padded columns then
                parts[k]
            else
                let row = Pages.zeros<'T>(Simd.padded columns)
                Array.Copy(parts[(if separate then k else 0)], (if separate then 0 else k * columns), row, 0, columns)
                row)
