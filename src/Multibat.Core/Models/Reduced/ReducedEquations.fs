namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// The projected equations of one step and their Jacobian, for one cell's materials. The unknowns are the blocks'
/// coefficients in order, and last the current density.
[<Sealed>]
type internal ReducedEquations(operators: Operators, model: CellModel, initial: Chemistry, plane: int) =
    let blocks, sites = operators.Blocks, operators.Sites
    let mutable chemistry = { initial with SoftBounds = not initial.AccurateSurfaces }
    let starts = blocks |> Array.scan (fun start block -> start + block.Size) 0
    let last = Array.last starts
    let concentrations = blocks |> Array.filter (fun block -> not (Sources.isPotential block.Field)) |> Array.length
    let surface = Interface(Workers.Single, sites, Reactions.ofModel model, float plane, IsSampled = true)
    let owners = blocks |> Array.map _.Medium |> MatrixDeim.owners chemistry
    let coefficients = blocks |> Array.map (fun block -> Dense.vector block.Size)
    let change = blocks |> Array.map (fun block -> Dense.vector block.Size)
    let single, values, currents =
        Array.zeroCreate<float32> last, Array.zeroCreate<float32> sites.Count, Array.zeroCreate<float32> sites.Count
    let modes = blocks |> Array.map (fun block -> block.Gather[1..])

    /// The faces that a block touches.
    let ranges =
        blocks
        |> Array.map (fun block ->
            let touched =
                sites.Patches
                |> Array.filter (fun patch ->
                    ReadOnlySpan(block.Gather[0], patch.First, patch.Last - patch.First).ContainsAnyExcept 0.0f)
            if touched.Length = 0 then 0, 0 else touched[0].First, (Array.last touched).End)

    let varies =
        blocks
        |> Array.map (fun block ->
            block.Transport.Edges
            |> Seq.collect _.Media
            |> Seq.exists (fun medium ->
                (MatrixDeim.coefficient block.Field chemistry.Media[int medium]).Value.Property.Constant.IsNone))

    let stiffness = blocks |> Array.map (fun block -> Dense.matrix block.Size block.Size)

    let ends = blocks |> Array.map (_.Transport.Edges >> MatrixDeim.endsOf)
    let thetas = blocks |> Array.map (fun block -> Array.zeroCreate<float> block.Transport.Terms.Length)

    /// By block and row: that row of each term.
    let termRows =
        blocks
        |> Array.map (fun block ->
            Array.init block.Size (fun i -> block.Transport.Terms |> Array.map (fun term -> term[i])))

    /// Assembles a block's projected stiffness matrix by matrix DEIM, at the present coefficients.
    let assemble (k: int) : unit =
        let block = blocks[k]
        let weights =
            MatrixDeim.weights chemistry block.Field (block.Transport.Edges.Length, ends[k]) (fun medium ->
                coefficients[owners[int medium]])
        let groundFactor =
            if block.Connected then
                chemistry.Media[int Medium.Collector].Conductivity.Property.At 0.0
            else
                1.0
        Array.Clear thetas[k]
        Dense.addProducts block.Transport.Inverse weights (0, weights.Length) thetas[k] 0
        for i in 0 .. block.Size - 1 do
            let row = stiffness[k][i]
            Dense.combineRange termRows.[k].[i] thetas[k] (0, row.Length) (row, 0)
            if k >= concentrations then
                Dense.addScaled groundFactor block.Diagonal[i] row

    let assembleConstant () : unit =
        for k in Grid.where blocks.Length (fun k -> not varies[k]) do
            assemble k

    do assembleConstant ()

    let drawn =
        if surface.BypassesSolid then
            Array.zeroCreate<float32> sites.Count
        else
            currents

    /// Whether a block's equations take only the current that draws lithium from the solid, and that differs from the
    /// total.
    let draws (k: int) : bool =
        surface.BypassesSolid && blocks[k].Field = Field.ActiveConcentration

    /// The factor of the currents in a block's equations, beyond what its Spread holds.
    let share (k: int) : float = Sources.share chemistry blocks[k].Field

    let faceJacobian = Dense.matrix last last
    let scaled =
        lazy (Array.init (blocks |> Array.map _.Size |> Array.max) (fun _ -> Array.zeroCreate<float32> sites.Count))

    /// Evaluates the fields on the sampled sites from the present coefficients.
    let gather () : unit =
        // The modes can add up to a negative concentration, so the sites see at least this share of the initial salt.
        let leastSaltShare = 1e-5
        let inputs = surface.Values
        Array.Clear inputs.PotentialJump
        for k in 0 .. blocks.Length - 1 do
            let block, first, final = blocks[k], fst ranges[k], snd ranges[k]
            for j in 1 .. block.Size - 1 do
                single[j - 1] <- float32 (coefficients[k][j])
            Dense.combineRange modes[k] single ranges[k] (values, first)
            // The constant is added in double precision: it is far larger than the rest.
            let ones, constant, lanes = block.Gather[0], coefficients[k][0], Vector<float>.Count
            let inline fill (target: float[]) (combine: Vector<float> -> Vector<float> -> Vector<float>) : unit =
                over32 first final (fun i ->
                    let rest, sign = load32 values i, load32 ones i
                    let lower = Vector.WidenLower rest + Vector.WidenLower sign * constant
                    let upper = Vector.WidenUpper rest + Vector.WidenUpper sign * constant
                    store target i (combine (load target i) lower)
                    store target (i + lanes) (combine (load target (i + lanes)) upper))
            match block.Field with
            | Field.ActiveConcentration -> fill inputs.Solid (fun _ value -> value)
            | Field.Salt ->
                fill inputs.Liquid (fun _ value ->
                    Vector.MaxNative(value, Vector<float>(leastSaltShare * chemistry.InitialSaltConcentration)))
            | _ -> fill inputs.PotentialJump (+)

    member _.Surface: Interface = surface
    member _.Size: int = last + 1
    member _.Starts: int[] = starts

    /// The number of concentration blocks.
    member _.ConcentrationBlocks: int = concentrations

    /// The coefficients of a block in a state, as an array and the place where they start.
    member _.Locate(state: State, k: int) : struct (float[] * int) =
        if k < concentrations then
            state.Differential[k], 0
        else
            state.Potentials, starts[k] - starts[concentrations]

    /// The mean potential at the terminal through which the current enters.
    member this.Potential(state: State) : float =
        let mutable sum = 0.0
        for k in concentrations .. blocks.Length - 1 do
            let struct (source, first) = this.Locate(state, k)
            for j in 0 .. blocks[k].Size - 1 do
                sum <- sum + blocks[k].TerminalMeans[j] * source[first + j]
        sum

    member this.Shift(state: State, shiftOf: Body -> float) : unit =
        for k in concentrations .. blocks.Length - 1 do
            let struct (target, first) = this.Locate(state, k)
            target[first] <- target[first] + shiftOf blocks[k].Body

    member _.Chemistry: Chemistry = chemistry

    /// Switches to the materials at another temperature.
    member _.SetTemperature(updated: Chemistry) : unit =
        chemistry <- { updated with SoftBounds = chemistry.SoftBounds }
        assembleConstant ()

    member private this.Read(state: State, k: int) : unit =
        let struct (source, first) = this.Locate(state, k)
        Array.Copy(source, first, coefficients[k], 0, blocks[k].Size)

    member private this.Gather(state: State) : unit =
        for k in 0 .. blocks.Length - 1 do
            this.Read(state, k)
        gather ()

    /// Starts a solve from a guess.
    member this.Begin(history: State, step: TimeStep, state: State) : unit =
        if surface.BeginsWithValues then
            this.Gather state
        surface.Begin(Sources.conditions chemistry history step, state.SiteStates)

    /// Balances the bodies' potentials in the state, and gives the residual there. False if they cannot be.
    member this.Residual(history: State, step: TimeStep, state: State, residual: float[]) : bool =
        this.Gather state
        let balanced = surface.Balance(Sources.conditions chemistry history step, step.Boundary, state.SiteStates, true)
        if balanced then
            this.Shift(state, surface.PotentialShift)
            let storage = Constants.Faraday * chemistry.VoxelSize / step.Dt
            Simd.narrow surface.Total.Current currents 0 sites.Count
            if surface.BypassesSolid then
                Simd.narrow surface.FromSolid.Current drawn 0 sites.ActiveEnd
            Array.Clear residual
            for k in 0 .. blocks.Length - 1 do
                let block, own = blocks[k], coefficients[k]
                this.Read(state, k)
                if varies[k] then
                    assemble k
                Dense.addProducts block.Spread (if draws k then drawn else currents) ranges[k] residual starts[k]
                for j in 0 .. block.Size - 1 do
                    residual[starts[k] + j] <-
                        share k * residual[starts[k] + j]
                        - surface.CurrentDensity * float plane * block.TerminalMeans[j]
                Dense.addProducts stiffness[k] own (0, own.Length) residual starts[k]
                if k < concentrations then
                    over 0 own.Length (fun j ->
                        store change[k] j ((load own j - load history.Differential[k] j) * storage))
                    Dense.addProducts block.Diagonal change[k] (0, own.Length) residual starts[k]
            match step.Boundary with
            | Potentiostatic potential -> residual[last] <- this.Potential state - potential
            | Galvanostatic _ -> ()
        balanced

    /// Projects the faces' slopes at the last residual. This is the most expensive part of a reduced run.
    member _.Linearise() : unit =
        faceJacobian |> Array.iter Array.Clear
        for (trial, block), ofSolid in
            Array.allPairs (Array.indexed blocks) (Array.distinct [| false; surface.BypassesSolid |]) do
            let first, final =
                fst ranges[trial], (if ofSolid then min sites.ActiveEnd (snd ranges[trial]) else snd ranges[trial])
            Simd.narrow
                (Sources.slope (if ofSolid then surface.FromSolid else surface.Total) block.Field)
                values
                first
                final
            let answers = scaled.Value[.. block.Size - 1]
            for mode, answer in Array.zip block.Gather answers do
                over32 first final (fun i -> store32 answer i (load32 mode i * load32 values i))
                if block.Field <> Field.ActiveConcentration && not ofSolid then
                    surface.Couple answer
            for test in 0 .. blocks.Length - 1 do
                let common = max first (fst ranges[test]), min final (snd ranges[test])
                if fst common < snd common && draws test = ofSolid then
                    Dense.addInner
                        blocks[test].Spread
                        answers
                        common
                        faceJacobian[starts[test] .. starts[test + 1] - 1]
                        starts[trial]

    /// The Jacobian with the faces' slopes of the last `Linearise`. It omits the derivatives of transport coefficients.
    member _.Jacobian(step: TimeStep, rows: float[][]) : unit =
        let storage = Constants.Faraday * chemistry.VoxelSize / step.Dt
        rows |> Array.iter Array.Clear
        for k, block in Array.indexed blocks do
            for i in 0 .. block.Size - 1 do
                let row, stiff, mass = rows[starts[k] + i], stiffness[k][i], block.Diagonal[i]
                Dense.addScaled (share k) faceJacobian[starts[k] + i] row
                for j in 0 .. block.Size - 1 do
                    row[starts[k] + j] <-
                        row[starts[k] + j] + stiff[j] + (if k < concentrations then storage * mass[j] else 0.0)
                row[last] <- -float plane * block.TerminalMeans[i]
                if step.Boundary.IsPotentiostatic then
                    rows[last][starts[k] + i] <- block.TerminalMeans[i]
        if step.Boundary.IsGalvanostatic then
            rows[last][last] <- 1.0
