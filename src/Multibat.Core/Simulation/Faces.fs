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
        let all, segments, sources = ResizeArray<Face>(), ResizeArray<Segment>(), ResizeArray<int>()
        let order = Array.init unordered.Length id
        let keys =
            unordered
            |> Array.mapi (fun index face ->
                (int64 face.Reaction <<< 61) + (int64 face.Side <<< 60) + (int64 face.Solid <<< 30) + int64 index)
        System.Array.Sort(keys, order)
        let mutable stores = 0
        for (reaction, side), members in
            order |> Array.groupBy (fun index -> unordered[index].Reaction, unordered[index].Side) do
            let first = all.Count
            let padding = Simd.padded members.Length - members.Length
            all.AddRange(members |> Array.map (Array.get unordered))
            all.AddRange(Array.create padding { all[first] with Area = 0.0; Crossing = 0.0 })
            sources.AddRange(Array.append members (Array.create padding -1))
            let last = first + members.Length
            let starts =
                match reaction with
                | Reaction.Stripping ->
                    [| first..last |]
                    |> Array.filter (fun k -> k = first || k = last || all[k].Solid <> all[k - 1].Solid)
                | Reaction.Film -> [| first..last |]
                | _ -> [| last |]
            segments.Add
                { Reaction = reaction
                  Side = int side
                  First = first
                  Last = last
                  End = all.Count
                  Stores = starts
                  FirstStore = stores }
            stores <- stores + Simd.padded (starts.Length - 1)
        all.ToArray(), segments.ToArray(), sources.ToArray()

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
