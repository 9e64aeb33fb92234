namespace Multibat.Core

/// The two branches of a potential: U = U_lithiation + s Gap, where s = (1 + h) / 2 runs towards 1 on delithiation and
/// towards 0 on lithiation, at the rate γ / 2 of what is left for each unit of stoichiometry (PyBaMM's one-state law).
/// Where the branches cross, which no material's do, the gap is 0.
type internal Hysteresis = { Gap: Property; Rate: float; Initial: float }

/// One active material of a cell, at a temperature.
type internal Active =
    {
        /// Of its parameters.
        Table: string
        Side: int
        /// Its potential holds the entropic term.
        Material: ActiveMaterial
        /// dU/dT, if it is not 0.
        Entropic: Property option
        Hysteresis: Hysteresis option
        /// In the cell's voxels.
        Volume: float
        InitialStoichiometry: float
        /// The intervals along the radius of its spheres; 0 if it is resolved.
        Shells: int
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
    let private tables = [| "materials.active"; "materials.counter_active" |]

    /// A number of the cell, or the expression that stands for it at a temperature and an x.
    let number (model: CellModel) (temperature: float<K>) (key: string) (x: float) (own: float) : float =
        model.Curves.TryFind key
        |> Option.fold (fun _ curve -> (Property.atTemperature temperature curve).At x) own

    let private create
        (model: CellModel)
        (temperature: float<K>)
        (table: string, side: int, kind: int)
        (given: ActiveMaterial)
        : Active =
        let cell, own = model.Cell, (Cell.sides (Resolution.seenBy model)).[side]
        let curve (name: string) : Property option =
            model.Curves.TryFind $"{table}.{name}"
            |> Option.filter (fun property -> property.Constant <> Some 0.0)
            |> Option.map (Property.atTemperature temperature)
        let rate = number model temperature $"{table}.rate_constant" 0.0 given.RateConstant
        let material, entropic =
            Arrhenius.active temperature (Measured.active { given with RateConstant = rate }),
            curve "entropic_coefficient"
        let loop (upper: Property) : Hysteresis =
            { Gap = Property(Positive (Property.add (Measured.potential upper) -1.0 material.Ocv).Definition)
              Rate = Parameters.valueOf model $"{table}.hysteresis_decay_rate"
              Initial = 0.5 + 0.5 * Parameters.valueOf model $"{table}.initial_hysteresis" }
        let warming = float (temperature - given.ReferenceTemperature)
        { Table = table
          Side = side
          Material =
            { material with
                Ocv = entropic |> Option.fold (fun ocv slope -> Property.add ocv warming slope) material.Ocv }
          Entropic = entropic
          Hysteresis = curve "delithiation_ocv" |> Option.map loop
          Volume = own.Electrode.Fractions[kind] * float (Cell.sides cell).[side].Electrode.Shape.Count
          InitialStoichiometry = own.InitialStoichiometry
          Shells =
            own.Electrode.Makeup.Porous
            |> Option.fold (fun _ layer -> Resolution.particleIntervals model layer) 0 }

    /// The material at the stoichiometry where it rests beside another.
    let private beside (first: Active) (further: Active) : Active =
        let x = first.InitialStoichiometry
        let wanted = first.RestPotential x
        let halve (low: float, high: float) (_: int) : float * float =
            let middle = 0.5 * (low + high)
            if further.RestPotential middle > wanted then middle, high else low, middle
        if abs (further.RestPotential x - wanted) < 1e-9 then
            further
        else
            { further with
                InitialStoichiometry = snd (List.fold halve (1e-6, 1.0 - 1e-6) [ 1..50 ]) }

    /// The first material of each side, and then the further ones side by side.
    let ofModel (model: CellModel) (temperature: float<K>) : Active[] =
        let sides = Cell.sides model.Cell
        let firsts = sides |> Array.mapi (fun side own -> create model temperature (tables[side], side, 0) own.Material)
        [| yield! firsts
           for side, own in Array.indexed sides do
               for k, name in Array.indexed own.Electrode.Makeup.Names do
                   create model temperature (ActiveParameters.tableOf name, side, k + 1) model.Blend[name]
                   |> beside firsts[side] |]

    /// The place in that list of a side's material, where 0 is its first.
    let indexOf (cell: Cell) (side: int) (kind: int) : int =
        if kind = 0 then side
        elif cell.Counter.IsNone then kind
        else 1 + kind + side * cell.Electrode.Makeup.Names.Length
