namespace Multibat.Core

open System.Collections.Generic
open System.Numerics
open Multibat.Core.Simd

/// The thickest that the films have been in a run, in metres, and the time at which they first filled the pores.
type internal FilmGrowth = { Thickest: float; FilledAt: float option }

/// The films on the active surface: where they lie, and whether they still fit into the pores.
[<Sealed>]
type internal Films(model: CellModel, surface: Interface) =
    let sites, h, metal =
        surface.Sites, float model.Cell.Electrode.VoxelSize, float model.Cell.Materials.Lithium.MolarVolume
    let initialSei, seiVolume = Sei.geometry model

    let holdings =
        surface.Kernels
        |> Array.filter (fun kernel -> kernel.Patch.Surface = Surface.Active)
        |> Array.collect (_.Holdings >> Array.ofList)

    /// The thickness of a film, in metres, that holds one unit of lithium on one unit of area.
    let thicknessPerAmount (film: Film) : float =
        h * (if film = Film.Sei then seiVolume else metal)

    let thicknesses = Pages.zeros<float>(if holdings.Length > 0 then sites.ActiveEnd else 0)
    let mutable growth = { Thickest = 0.0; FilledAt = None }

    /// The pores' volume over their surface in the negative electrode: the film that would fill them.
    let fillingThickness =
        lazy
            (let side = Cell.negativeSide model.Cell
             let electrode = (Cell.sides model.Cell).[side].Electrode
             let area =
                 sites.All
                 |> Array.sumBy (fun site -> if int site.Side = side then site.Area * site.CurrentWeight else 0.0)
             let pores =
                 electrode.Fraction Phase.Pore * electrode.UnresolvedBinder.Open
                 + electrode.Fraction Phase.Binder * model.Cell.Materials.Binder.Porosity
             max h (pores * float electrode.Shape.Count * h / area))

    /// The growth so far. A run that continues from a checkpoint sets it.
    member _.Growth
        with get (): FilmGrowth = growth
        and set (stored: FilmGrowth) = growth <- stored

    /// Records the thickest film of an accepted state.
    member _.Watch(time: float, states: float[]) : unit =
        System.Array.Clear thicknesses
        for own in holdings |> Array.filter (fun own -> own.Sites.Length > 0) do
            // A film has a state for each site of its patch.
            let scale, start, zero = thicknessPerAmount own.Film, own.Sites[0], Vector<float>.Zero
            over 0 own.Sites.Length (fun k ->
                let amount = load states (own.First + k)
                let film =
                    Vector.ConditionalSelect(
                        Vector.GreaterThan(amount, zero),
                        amount * scale / load sites.Area (start + k),
                        zero
                    )
                store thicknesses (start + k) (load thicknesses (start + k) + film))
        let thickest = max growth.Thickest (largest 0 thicknesses.Length (fun site -> load thicknesses site))
        let fills = growth.FilledAt.IsNone && thickest > 0.0 && thickest > fillingThickness.Value
        growth <- { Thickest = thickest; FilledAt = if fills then Some time else growth.FilledAt }

    member _.Diagnostics: Diagnostic list =
        [ for time in Option.toList growth.FilledAt ->
              Codes.filmTooThick.SayFrom(
                  time,
                  $"a deposit grew to %.3g{growth.Thickest * 1e6} µm, and %.3g{fillingThickness.Value * 1e6} µm fill \
                    the pores. It blocks none in the model, so the run holds only until {Require.show time} s. End \
                    the step earlier"
              ) ]

    /// The voxels with plated or dead lithium; with `whole`, also those with only SEI.
    member _.Map(voxelOf: int -> int, states: float[], whole: bool) : Coverage[] =
        // By voxel and kind of film: its volume, and then its area.
        let found = SortedDictionary<int, float[]>()
        for own in holdings |> Array.sortBy _.Film do
            for k, site in Array.indexed own.Sites do
                let amount, isSei = states[own.First + k], own.Film = Film.Sei
                if amount > 0.0 || isSei then
                    let voxel = voxelOf sites.Solid[site]
                    if not (found.ContainsKey voxel) && (whole || not isSei) then
                        found[voxel] <- Array.zeroCreate 6
                    match found.TryGetValue voxel with
                    | true, sums ->
                        let start = if isSei then initialSei * sites.Area[site] else 0.0
                        sums[int own.Film] <- sums[int own.Film] + start + amount * thicknessPerAmount own.Film
                        sums[3 + int own.Film] <- sums[3 + int own.Film] + sites.Area[site]
                    | _ -> ()
        let shape = Cell.shape model.Cell
        [| for KeyValue(voxel, sums) in found ->
               let mean (film: Film) : float =
                   sums[int film] / max 1e-300 sums[3 + int film]
               { Voxel = Voxels.at shape voxel
                 Plated = mean Film.Plated
                 Dead = mean Film.Dead
                 Sei = mean Film.Sei } |]
