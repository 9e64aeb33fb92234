namespace Multibat.Core

/// The solid at a site. Reduced models store these numbers.
type internal Surface =
    | Active = 0uy
    | Plated = 1uy
    | Foil = 3uy

/// A piece of surface between a solid and the electrolyte, with any number of reactions.
[<Struct>]
type internal SitePlace =
    {
        Surface: Surface
        /// 0 on the working electrode, 1 on the foil or counter electrode.
        Side: byte
        /// The active material, as a place in Chemistry.Actives.
        Material: byte
        /// Its two nodes, as the model numbers them.
        Solid: int
        Liquid: int
        /// The reacting area, in units of Chemistry.VoxelSize².
        Area: float
        /// Its weight in the current of its side: 1 between that side's connected solid and the open electrolyte,
        /// else 0. A site that a reduced model samples stands for many.
        CurrentWeight: float
        /// The distance from the solid node to the site, divided by the site's area. It is 1 for a voxel's face.
        Resistance: float32
        /// The solid node's volume, in voxels.
        Volume: float32
    }

/// Sites of one surface, side and material: First up to Last, then padding of no area up to End.
type internal Patch = { Surface: Surface; Side: int; Material: int; First: int; Last: int; End: int }

/// A model's sites, in order of patch and of the `rank` of their solid node.
[<Sealed>]
type internal Sites(workers: Workers, unordered: SitePlace[], rank: int -> int) =
    let all, patches, sources =
        let materials =
            1 + int (max 0.0 (Loops.largest workers unordered.Length (fun k -> float unordered[k].Material)))
        let kinds =
            unordered
            |> Loops.map workers (fun site -> (2 * int site.Surface + int site.Side) * materials + int site.Material)
        let starts, order = Scatter.bucket workers (2 * (int Surface.Foil + 1) * materials) kinds
        let runs = Array.pairwise starts |> Array.filter (fun (first, last) -> last > first)
        let places = runs |> Array.scan (fun place (first, last) -> place + Simd.padded (last - first)) 0
        let all, sources =
            Pages.zerosBy<SitePlace> workers (Array.last places), Pages.filledBy workers (Array.last places) -1
        let arrange (from: int, until: int) (first: int, final: int) : Patch =
            let solids = Loops.init workers (until - from) (fun k -> rank unordered[order[from + k]].Solid)
            let _, sorted =
                Scatter.bucket workers (1 + int (Loops.largest workers solids.Length (fun k -> float solids[k]))) solids
            Loops.each workers sorted.Length (fun k ->
                sources[first + k] <- order[from + sorted[k]]
                all[first + k] <- unordered[sources[first + k]])
            let last, sample = first + sorted.Length, all[first]
            Array.fill all last (final - last) { sample with Area = 0.0; CurrentWeight = 0.0 }
            { Surface = sample.Surface
              Side = int sample.Side
              Material = int sample.Material
              First = first
              Last = last
              End = final }
        all, Array.map2 arrange runs (Array.pairwise places), sources

    new(unordered: SitePlace[]) = Sites(Workers.Single, unordered, id)

    /// The sites with their padding.
    member _.All: SitePlace[] = all

    member _.Count: int = all.Length
    member _.Patches: Patch[] = patches

    /// For each site, its place in the list that was given; -1 for padding.
    member _.Sources: int[] = sources

    member val Solid: int[] = all |> Loops.map workers _.Solid
    member val Liquid: int[] = all |> Loops.map workers _.Liquid
    member val Area: float[] = all |> Loops.map workers _.Area
    member val CurrentWeight: float[] = all |> Loops.map workers _.CurrentWeight

    /// The sites before this one lie on active material.
    member val ActiveEnd: int =
        patches
        |> Array.fold (fun found patch -> if patch.Surface = Surface.Active then patch.End else found) 0

    /// Where the sites of each solid node of a patch start, and where the last one's end.
    member _.NodeStarts(patch: Patch) : int[] =
        [| patch.First .. patch.Last |]
        |> Array.filter (fun k -> k = patch.First || k = patch.Last || all[k].Solid <> all[k - 1].Solid)
