namespace Multibat.Core

/// The two branches of a potential: U = U_lithiation + s Gap, where s = (1 + h) / 2 runs towards 1 on delithiation and
/// towards 0 on lithiation, at the rate γ / 2 of what is left for each unit of stoichiometry (PyBaMM's one-state law).
/// Where the branches cross, which no material's do, the gap is 0.
type internal Hysteresis = { Gap: Property; Rate: float; Initial: float }

/// One active material of a cell, at a temperature.
type internal Active =
    {
        /// The name of its table of parameters.
        Table: string
        Side: int
        /// Its open-circuit potential includes the entropic term.
        Material: ActiveMaterial
        /// dU/dT, if it is not 0.
        Entropic: Property option
        Hysteresis: Hysteresis option
        /// In the cell's voxels.
        Volume: float
        InitialStoichiometry: float
        /// The intervals along the radius of its spheres; 0 if it is resolved.
        RadialIntervals: int
    }

    /// The potential at rest, on the initial branch and with the barrier.
    member this.RestPotential(x: float) : float =
        Barrier.potential this.Material.Ocv x
        + (this.Hysteresis |> Option.fold (fun _ loop -> loop.Initial * loop.Gap.At x) 0.0)

    /// The lithium in its window, in mol/m³ of a voxel.
    member this.Window: float =
        let material = this.Material
        this.Volume
        * float material.MaxConcentration
        * (material.MaxStoichiometry - material.MinStoichiometry)

/// Lists the active materials of a cell.
module internal Actives =

    /// A parameter as a function of the temperature: its expression at x if the model has one, and else `own`.
    let number (model: CellModel) (key: string) (x: float) (own: float) : float<K> -> float =
        match model.Curves.TryFind key with
        | Some curve -> fun temperature -> (Property.atTemperature temperature curve).At x
        | None -> fun _ -> own

    /// Reads a material's keys, and gives it at any temperature.
    let private create
        (model: CellModel)
        (table: string, side: int, kind: int)
        (given: ActiveMaterial)
        : float<K> -> Active =
        let cell, own = model.Cell, (Cell.sides (Resolution.seenBy model)).[side]
        let curve (name: string) : Property option =
            model.Curves.TryFind $"{table}.{name}"
            |> Option.filter (fun property -> property.Constant <> Some 0.0)
        let rateAt, measured = number model $"{table}.rate_constant" 0.0 given.RateConstant, Measured.active given
        let entropic, upper = curve "entropic_coefficient", curve "delithiation_ocv" |> Option.map Measured.potential
        let decay, initialBranch =
            Parameters.valueOf model $"{table}.hysteresis_decay_rate",
            0.5 + 0.5 * Parameters.valueOf model $"{table}.initial_hysteresis"
        let volume = own.Electrode.Fractions[kind] * float (Cell.sides cell).[side].Electrode.Shape.Count
        let radialIntervals =
            own.Electrode.Composition.Porous
            |> Option.fold (fun _ layer -> Resolution.particleIntervals model layer) 0
        fun temperature ->
            let material = Arrhenius.active temperature { measured with RateConstant = rateAt temperature }
            let slope, warming =
                Option.map (Property.atTemperature temperature) entropic,
                float (temperature - given.ReferenceTemperature)
            let loop (branch: Property) : Hysteresis =
                let gap = Property.add (Property.atTemperature temperature branch) -1.0 material.Ocv
                { Gap = Property(Positive gap.Definition)
                  Rate = decay
                  Initial = initialBranch }
            { Table = table
              Side = side
              Material =
                { material with
                    Ocv = slope |> Option.fold (fun ocv own -> Property.add ocv warming own) material.Ocv }
              Entropic = slope
              Hysteresis = Option.map loop upper
              Volume = volume
              InitialStoichiometry = own.InitialStoichiometry
              RadialIntervals = radialIntervals }

    /// Two materials are in equilibrium if their potentials at rest differ by less than this, in volts.
    let private samePotential = 1e-9

    /// A further material starts at least this stoichiometry away from empty and full.
    let private startMargin = 1e-6

    /// The steps of bisection for that start, enough for double precision.
    let private bisections = 50

    /// A blend's further material, starting at the stoichiometry at which it is in equilibrium with the first.
    let private beside (first: Active) (further: Active) : Active =
        let x = first.InitialStoichiometry
        let wanted = first.RestPotential x
        let halve (low: float, high: float) (_: int) : float * float =
            let middle = 0.5 * (low + high)
            if further.RestPotential middle > wanted then middle, high else low, middle
        if abs (further.RestPotential x - wanted) < samePotential then
            further
        else
            { further with
                InitialStoichiometry = snd (List.fold halve (startMargin, 1.0 - startMargin) [ 1..bisections ]) }

    /// The first material of each side, and then the further ones side by side, at any temperature. Their initial
    /// stoichiometries are those at the cell's own.
    let byTemperature (model: CellModel) : float<K> -> Active[] =
        let sides, initial = Cell.sides model.Cell, model.Cell.Temperature
        let firsts =
            sides
            |> Array.mapi (fun side own -> create model (Parameters.activeTables[side], side, 0) own.Material)
        let further (side: int) (kind: int, name: string) : float<K> -> Active =
            let at = create model (ActiveParameters.tableOf name, side, kind + 1) model.Blend[name]
            let resting = (beside (firsts[side] initial) (at initial)).InitialStoichiometry
            fun temperature -> { at temperature with InitialStoichiometry = resting }
        let all =
            [| yield! firsts
               for side, own in Array.indexed sides do
                   yield! Array.indexed own.Electrode.Composition.Names |> Array.map (further side) |]
        fun temperature -> all |> Array.map (fun at -> at temperature)

    /// The index in `byTemperature` of a side's material. `kind` is 0 for the side's first material.
    let indexOf (cell: Cell) (side: int) (kind: int) : int =
        if kind = 0 then side
        elif cell.Counter.IsNone then kind
        else 1 + kind + side * cell.Electrode.Composition.Names.Length
