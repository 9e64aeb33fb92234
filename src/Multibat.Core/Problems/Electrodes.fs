namespace Multibat.Core

open System.Collections.Concurrent

/// The electrodes of a problem once they are made, with the notes that making them gave. Runs can share them.
[<Sealed>]
type internal Electrodes(working: Electrode, counter: Electrode option, notes: Diagnostic list) =
    let efficiencies = ConcurrentDictionary<int * float<m> option, Lazy<float>>()

    member _.Working: Electrode = working
    member _.Counter: Electrode option = counter
    member _.Notes: Diagnostic list = notes

    /// The working electrode, then any counter electrode.
    member val Sides: Electrode[] = [| working; yield! Option.toList counter |]

    /// A side's effective conductivity over that of its solid, on cut cells of a size or else on its voxels.
    member this.SolidEfficiency(side: int, cellSize: float<m> option) : float =
        let electrode = this.Sides[side]
        match electrode.Composition.Porous with
        | Some layer -> layer.SolidEfficiency
        | None ->
            efficiencies
                .GetOrAdd((side, cellSize), lazy (Analysis.solidEfficiency Workers.Single cellSize electrode))
                .Value

    /// Makes the electrodes of some designs. `note` hears each note as it arises.
    static member Make
        (workers: Workers, note: Diagnostic -> unit, binder: Pores, designs: ElectrodeDesign[])
        : Electrodes =
        let notes = ResizeArray<Diagnostic>()
        let keep (diagnostic: Diagnostic) : unit =
            notes.Add diagnostic
            note diagnostic
        // A porous electrode takes the cross-section of the one opposite.
        let facing (other: Electrode) (own: Electrode) : Electrode =
            own.Composition.Porous
            |> Option.fold (fun _ -> Electrode.porous other.Shape other.VoxelSize own.Composition.Names) own
        match designs |> Array.mapi (Fabrication.make workers keep binder) with
        | [| first; second |] when second.IsPorous -> Electrodes(first, Some(facing first second), List.ofSeq notes)
        | [| first; second |] -> Electrodes(facing second first, Some second, List.ofSeq notes)
        | made -> Electrodes(made[0], None, List.ofSeq notes)

    /// The working electrode's porosity, active fraction, surface area in 1/µm, tortuosity factor through the plane,
    /// and median particle radius in µm. `smooth` measures them as cut cells see them, free of the voxels' staircase.
    member _.Summary(workers: Workers, smooth: bool) : float[] =
        match working.Composition.Porous with
        | Some layer ->
            [| layer.Porosity
               layer.Particles |> Array.sumBy _.Fraction
               1e-6 * (layer.Particles |> Array.sumBy (fun own -> 3.0 * own.Fraction / own.Radius))
               layer.Porosity / layer.TransportEfficiency
               1e6 * (layer.Particles |> Array.maxBy _.Fraction).Radius |]
        | None ->
            let found, image = Analysis.summary workers smooth working, (if smooth then working.Geometry else working)
            [| found[0]; image.Fraction Phase.Active; found[1] * 1e-6; found[2]; found[3] * 1e6 |]
