namespace Multibat.Core

/// What happens on a face between a solid and the electrolyte.
type internal Reaction =
    | Intercalation = 0uy
    /// On a voxel of plated lithium.
    | Stripping = 1uy
    /// Plating on bare active material; it shares its place with an Intercalation face.
    | Film = 2uy
    | Foil = 3uy

[<Struct>]
type internal Face =
    {
        Reaction: Reaction
        /// 0 on the working electrode, 1 on the foil or counter electrode.
        Side: byte
        /// The slots of its two nodes.
        Solid: int
        Liquid: int
        /// The reacting area, in voxel faces.
        Area: float
        /// Its weight in the current of its side: 1 between that side's connected solid and the open electrolyte, else 0.
        /// A face that a reduced model samples stands for many.
        Crossing: float
    }

/// Faces with one reaction on one side: First up to Last, then padding of no area up to End.
type internal Segment =
    {
        Reaction: Reaction
        Side: int
        First: int
        Last: int
        End: int
        /// Where the faces of each store of plated lithium start, and where the last one's end. A store is a plated
        /// voxel or a film.
        Stores: int[]
        /// The place of its first store in the array of amounts.
        FirstStore: int
    }

/// The reacting faces, in order of reaction, side and solid node.
[<Sealed>]
type internal Faces(unordered: Face[]) =
    let all, segments, sources =
        let kindOf (face: Face) : int = 2 * int face.Reaction + int face.Side
        let kindStarts, order = Scatter.bucket 8 (Array.map kindOf unordered)
        let places =
            Array.pairwise kindStarts
            |> Array.scan (fun place (first, last) -> place + Simd.padded (last - first)) 0
        let all, sources = Pages.zeros<Face>(Array.last places), Pages.filled (Array.last places) -1
        let arrange (before: Segment list) (kind: int) : Segment list =
            let keys =
                order[kindStarts[kind] .. kindStarts[kind + 1] - 1]
                |> Array.map (fun index -> (int64 unordered[index].Solid <<< 32) + int64 index)
            System.Array.Sort keys
            let first, last = places[kind], places[kind] + keys.Length
            for k in 0 .. keys.Length - 1 do
                sources[first + k] <- int keys[k]
                all[first + k] <- unordered[int keys[k]]
            Array.fill all last (places[kind + 1] - last) { all[first] with Area = 0.0; Crossing = 0.0 }
            { Reaction = all[first].Reaction
              Side = int all[first].Side
              First = first
              Last = last
              End = places[kind + 1]
              Stores =
                match all[first].Reaction with
                | Reaction.Stripping ->
                    [| first..last |]
                    |> Array.filter (fun k -> k = first || k = last || all[k].Solid <> all[k - 1].Solid)
                | Reaction.Film -> [| first..last |]
                | _ -> [| last |]
              FirstStore = before |> List.sumBy (fun segment -> Simd.padded (segment.Stores.Length - 1)) }
            :: before
        let segments = [ 0..7 ] |> List.filter (fun kind -> places[kind + 1] > places[kind]) |> List.fold arrange []
        all, Array.ofList (List.rev segments), sources

    /// The faces with their padding.
    member _.All: Face[] = all

    member _.Count: int = all.Length
    member _.Segments: Segment[] = segments

    /// For each face, its place in the list that was given; -1 for padding.
    member _.Sources: int[] = sources

    member val Solid: int[] = all |> Array.map _.Solid
    member val Liquid: int[] = all |> Array.map _.Liquid
    member val Area: float[] = all |> Array.map _.Area
    member val Crossing: float[] = all |> Array.map _.Crossing

    /// The faces before this one feed the active material.
    member val IntercalationEnd: int =
        segments
        |> Array.fold (fun found segment -> if segment.Reaction = Reaction.Intercalation then segment.End else found) 0

    /// The length of the array of plated amounts.
    member val StoreCount: int = segments |> Array.sumBy (fun segment -> Simd.padded (segment.Stores.Length - 1))

    /// Whether no plated amount is negative.
    static member Admit(amounts: float[]) : bool =
        Simd.total 0 amounts.Length (fun k ->
            System.Numerics.Vector.MinNative(Simd.load amounts k, System.Numerics.Vector<float>.Zero))
            =
            0.0

    /// By how much a side's plated amounts have grown in all.
    member _.Gained(side: int, before: float[], after: float[]) : float =
        let gained (segment: Segment) : float =
            let count = if segment.Side = side then segment.Stores.Length - 1 else 0
            Simd.total segment.FirstStore (segment.FirstStore + count) (fun k -> Simd.load after k - Simd.load before k)
        Array.sumBy gained segments

    /// The plated amounts at the start, in mol per m³ of a voxel: voxels are full and films empty.
    member this.InitialAmounts(chemistry: Chemistry) : float[] =
        let amounts = Array.zeroCreate this.StoreCount
        for segment in segments do
            if segment.Reaction = Reaction.Stripping then
                Array.fill
                    amounts
                    segment.FirstStore
                    (segment.Stores.Length - 1)
                    (1.0 / float chemistry.Lithium.MolarVolume)
        amounts
