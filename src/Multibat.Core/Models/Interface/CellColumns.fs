namespace Multibat.Core

/// Gives the values of `Reactions.columns` for a model's solved states. `front` are the negative electrode's sites next
/// to the separator, if the model holds them.
[<Sealed>]
type internal CellColumns(model: CellModel, surface: Interface, front: int[]) =
    let realArea, shown = (Rating.ofModel model).RealArea, Array.ofList (Reactions.shown model)
    let sei = if SeiParameters.isOn model then Some(Sei.geometry model) else None

    let seiArea =
        let sites = surface.Kernels |> Seq.collect _.Holdings |> Seq.filter (fun own -> own.Film = Film.Sei)
        sites
        |> Seq.collect _.Sites
        |> Seq.sumBy (fun site ->
            surface.Sites.Area[site] * (if surface.IsSampled then surface.Sites.CurrentWeight[site] else 1.0))

    /// The mean φ_solid − φ_electrolyte over `front`, as a reference electrode would show it: with the drop in any SEI.
    let anodePotential () : float =
        let values, area = surface.Values, surface.Sites.Area
        let drop (site: int) : float =
            if sei.IsSome then values.FilmDrop.Value[site] else 0.0
        Array.sumBy (fun site -> area[site] * (values.Overpotential[site] + drop site)) front
        / Array.sumBy (Array.get area) front

    /// The real cell's heat in watts, from its density.
    member _.Watts(density: float) : float = density * realArea.Value

    /// `means` are the materials' mean concentrations.
    member this.Values(chemistry: Chemistry, states: float[], heat: float, means: float[]) : float[] =
        let h, taken = chemistry.VoxelSize, SiteStates.held surface Film.Sei states
        let ofCell =
            [| chemistry.Temperature
               this.Watts heat
               sei |> Option.fold (fun _ (initial, volume) -> initial + taken * h * volume / seiArea) 0.0
               taken * h * h * h
               SiteStates.held surface Film.Dead states * h * h * h
               anodePotential () |]
        let stoichiometry (name: string) : float =
            chemistry.Materials
            |> Array.tryFindIndex (fun own -> own.Table = ActiveParameters.tableOf name)
            |> Option.fold (fun _ own -> means[own] / float chemistry.Actives[own].MaxConcentration) nan
        [| if not model.SideReactions.IsEmpty then
               yield! SiteStates.outputs surface chemistry states
           for k in 0 .. ofCell.Length - 1 do
               if shown[k] then
                   yield ofCell[k]
           for name in model.Blend.Keys -> stoichiometry name |]
