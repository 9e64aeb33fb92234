/// The paper's norm: the largest L² norm over time, over all voxels and relative to the reference's.
module internal Multibat.Core.Norms

open System

/// Two snapshots are at the same time if their times differ by at most this share.
let private timeTolerance = 1e-9

/// The squared norms of a difference and of the reference, where the field exists.
let private squares (reference: ReadOnlyMemory<float>) (other: ReadOnlyMemory<float>) : float * float =
    let a = reference.Span
    let b = other.Span
    let mutable gap = 0.0
    let mutable size = 0.0
    for voxel in 0 .. a.Length - 1 do
        if not (Double.IsNaN a[voxel]) then
            let found = if Double.IsNaN b[voxel] then 0.0 else b[voxel]
            gap <- gap + (a[voxel] - found) * (a[voxel] - found)
            size <- size + a[voxel] * a[voxel]
    gap, size

/// The sequences are read side by side, once, so that they need not fit in memory.
let errors (reference: Snapshot seq) (others: Snapshot seq) : FieldErrors =
    let refuse () : 'T =
        raise (
            InputException
                "Errors need snapshots of one cell at the same times, and at least one. \
                 Give both runs the same FieldsAt."
        )
    let measure (known: Snapshot option) (other: Snapshot option) : (float * float) list =
        match known, other with
        | Some a, Some b when a.Shape = b.Shape && abs (a.Time - b.Time) <= timeTolerance * a.Time ->
            let sum (fields: (Snapshot -> ReadOnlyMemory<float>) list) : float * float =
                fields
                |> List.map (fun field -> squares (field a) (field b))
                |> List.reduce (fun (p, q) (r, s) -> p + r, q + s)
            [ sum [ _.ActiveConcentration; _.ElectrolyteConcentration; _.PlatedConcentration ]
              sum [ _.SolidPotential; _.ElectrolytePotential ] ]
        | None, None -> []
        | _ -> refuse ()
    let ended (snapshots: Snapshot seq) : Snapshot option seq =
        Seq.append (Seq.map Some snapshots) [ None ]
    let relative (parts: (float * float) list) : float =
        sqrt (List.max (List.map fst parts) / List.max (List.map snd parts))
    match
        Seq.map2 measure (ended reference) (ended others)
        |> Seq.filter (List.isEmpty >> not)
        |> List.transpose
    with
    | [ concentration; potential ] -> { Concentration = relative concentration; Potential = relative potential }
    | _ -> refuse ()
