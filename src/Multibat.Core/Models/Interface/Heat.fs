namespace Multibat.Core

/// One temperature for the real cell: C dT/dt = Q − h A (T − T_ambient).
type internal Cooling =
    {
        Capacity: float
        /// h A.
        Conductance: float
        Ambient: float
    }

    /// The temperature after an implicit step.
    member this.Step(before: float, dt: float, heat: float) : float =
        before
        + (heat - this.Conductance * (before - this.Ambient)) / (this.Capacity / dt + this.Conductance)

module internal Heat =
    /// None for an isothermal cell.
    let cooling (model: CellModel) : Cooling option =
        let value = Parameters.valueOf model
        if ThermalParameters.isOn model then
            Some
                { Capacity = value ThermalParameters.CapacityKey
                  Conductance = value ThermalParameters.CoolingKey * value ThermalParameters.AreaKey
                  Ambient = value ThermalParameters.AmbientKey }
        else
            None

    /// Σ j (U − T dU/dT) over a patch's connected sites, at their surface. Between two branches U is their mean, so the
    /// loop's area is heat.
    let private stored (team: Team) (chemistry: Chemistry) (surface: Interface) (patch: Patch) : float =
        let own, values, weight = chemistry.Materials[patch.Material], surface.Values, surface.Sites.CurrentWeight
        let current, cMax = surface.FromSolid.Current, float own.Material.MaxConcentration
        let piece (from: int) (until: int) : float =
            let first, last = patch.First + from, patch.First + until
            let sum =
                ref (Simd.total first last (fun i -> Simd.load weight i * Simd.load current i * Simd.load values.Ocv i))
            for slope in Option.toList own.Entropic do
                Property.evaluate
                    slope
                    (first, last)
                    (fun i -> System.Math.Clamp((values.Solid[i] - values.Depletion[i]) / cMax, 0.0, 1.0))
                    (fun i value _ -> sum.Value <- sum.Value - weight[i] * current[i] * chemistry.Temperature * value)
            for i in first .. (if own.Hysteresis.IsSome then last - 1 else -1) do
                let branches = values.Branches.Value
                sum.Value <- sum.Value - weight[i] * current[i] * branches.Gap[i] * (branches.Share[i] - 0.5)
            sum.Value
        team.MapRanges(patch.End - patch.First, Loops.Grain, piece) |> Array.sum

    /// In W/m², of a solved state whose first collector is at a potential: the power that enters the cell, less what
    /// its active materials store.
    let density (team: Team) (chemistry: Chemistry) (surface: Interface) (potential: float) : float =
        let active = surface.Sites.Patches |> Array.filter (fun patch -> patch.Surface = Surface.Active)
        surface.Carried * potential - Array.sumBy (stored team chemistry surface) active / surface.Area
