/// The research layer, through its public interface alone.
module Multibat.Tests.ResearchTests

open System
open Expecto
open Multibat.Core
open Multibat.Core.Research

type Spot =
    { X: Share
      Y: Share
      Z: Share }

    member this.In(box: Vector3D) =
        Vector3D(
            box.X * this.X.Within(0.02, 0.98),
            box.Y * this.Y.Within(0.02, 0.98),
            box.Z * this.Z.Within(0.02, 0.98)
        )

    member this.Direction = Vector3D(this.X.Within(-1.0, 1.1), this.Y.Within(-1.0, 1.1), this.Z.Within(-1.0, 1.1))

type SomePacking =
    { Sides: Spot
      Unit: Share
      Balls: (Spot * Share) list }

    member this.Packing =
        let unit = this.Unit.Logarithmic(1e-6, 1e3)
        let box =
            Vector3D(
                unit * this.Sides.X.Within(1.0, 4.0),
                unit * this.Sides.Y.Within(1.0, 4.0),
                unit * this.Sides.Z.Within(1.0, 4.0)
            )
        let add (kept: Ball list) (spot: Spot, size: Share) =
            let ball = Ball(spot.In box, unit * size.Within(0.0, 0.3))
            let isFree =
                kept |> List.forall (fun other -> (other.Centre - ball.Centre).Length > other.Radius + ball.Radius)
            if isFree then ball :: kept else kept
        SpherePacking.ofBalls
            box
            (List.fold add [ Ball(Vector3D(0.01 * unit, 0.01 * unit, 0.01 * unit), 0.0) ] this.Balls)

/// Vectors of one length.
type Snapshots =
    { Length: Share
      Waves: (Share * Share) list }

    member this.Vectors =
        let length = int (this.Length.Within(1.0, 80.0))
        [ for rate, size in (Share 0, Share 500) :: this.Waves ->
              Array.init length (fun k ->
                  size.Logarithmic(0.01, 100.0) / (1.0 + rate.Within(0.0, 30.0) * float k / float length)) ]

let dot (a: float seq) (b: float seq) = Seq.map2 (*) a b |> Seq.sum
let gap (a: float seq) (b: float seq) = Seq.map2 (-) a b |> PhysicsTests.norm

let tessellates (packing: SpherePacking) =
    let cells, box = (Tessellation.laguerre packing).Cells, packing.Box
    close 1e-9 (cells |> Seq.sumBy _.Volume) (box.X * box.Y * box.Z) "the volume"
    for index, (own, cell) in Seq.zip packing.Balls cells |> Seq.indexed do
        for facet in cell.Facets do
            for corner in facet.Corners do
                let power (ball: Ball) =
                    (corner - ball.Centre).Length ** 2.0 - ball.Radius ** 2.0
                near (1e-9 * box.X ** 2.0) (power own) (packing.Balls |> List.map power |> List.min) "the power"
            for other in Option.toList facet.Neighbour do
                let back = cells[other].Facets |> List.filter (fun side -> side.Neighbour = Some index)
                near (1e-8 * box.X ** 2.0) (back |> List.sumBy _.Area) facet.Area "the facet from its other side"

[<Tests>]
let tests =
    testList
        "Research"
        [ forAll 200 40 "cells fill the box, keep the least power and share their facets" (fun (given: SomePacking) ->
              tessellates given.Packing)

          forAll 30 5 "a lattice of points gives equal boxes" (fun (counts: Spot, unit: Share) ->
              let count (share: Share) = int (share.Within(1.0, 5.0))
              let nx, ny, nz, side = count counts.X, count counts.Y, count counts.Z, unit.Logarithmic(1e-6, 10.0)
              let at k = (float k - 0.5) * side
              let balls =
                  [ for x in 1..nx do
                        for y in 1..ny do
                            for z in 1..nz -> Ball(Vector3D(at x, at y, at z), 0.5 * side) ]
              let packing = SpherePacking.ofBalls (Vector3D(float nx * side, float ny * side, float nz * side)) balls
              tessellates packing
              let pairs = Tessellation.neighbours (Tessellation.laguerre packing)
              Expect.equal pairs.Length (3 * nx * ny * nz - nx * ny - ny * nz - nx * nz) "the pairs of neighbours")

          forAll
              50
              40
              "contacts are neighbours, and join all cells"
              (fun (given: SomePacking, seed: int, chance: Share) ->
                  let cells = Tessellation.laguerre given.Packing
                  let pairs (edges: ContactEdge list) =
                      [ for edge in edges -> edge.First, edge.Second ]
                  let contacts = pairs (Tessellation.contacts seed (chance.Within(0.0, 1.0)) cells)
                  let grow (reached: Set<int>) _ =
                      reached
                      + Set
                          [ for a, b in contacts do
                                if reached.Contains a || reached.Contains b then
                                    yield! [ a; b ] ]
                  Expect.containsAll (pairs (Tessellation.neighbours cells)) contacts "the contacts"
                  Expect.equal (Seq.fold grow (Set [ 0 ]) cells.Cells).Count cells.Cells.Count "the cells reached"
                  Expect.equal (Tessellation.contacts seed 0.0 cells).Length (cells.Cells.Count - 1) "the tree")

          forAll 20 5 "a drawn packing has no overlap, and its density" (fun (seed: int, spread: Share) ->
              let packing = SpherePacking.draw seed (Vector3D(20.0, 22.0, 18.0)) 1.0 (spread.Within(0.0, 0.3))
              near 0.01 (SpherePacking.ofBalls packing.Box packing.Balls).VolumeFraction 0.3 "the fraction")

          forAll 50 6 "a conditioned field passes through its points" (fun (seed: int, points: (Spot * Share) list) ->
              let unit (spot: Spot) =
                  let d = spot.Direction in Vector3D(d.X / d.Length, d.Y / d.Length, d.Z / d.Length)
              let add kept (spot, value: Share) =
                  if kept |> List.forall (fun (other, _) -> (other - unit spot).Length > 0.1) then
                      (unit spot, value.Within(-3.0, 3.0)) :: kept
                  else
                      kept
              let wanted = List.fold add [] points
              let field = SphericalField.draw seed 8 |> SphericalField.through wanted
              for direction, value in wanted do
                  near 1e-6 ((SphericalField.ofCoefficients field.Coefficients).At direction) value "the value")

          test "the first harmonics are a constant and the direction's z" {
              let field = SphericalField.ofCoefficients [ 2.0; 0.0; 1.0; 0.0 ]
              close
                  1e-12
                  (field.At(Vector3D(0.0, 3.0, 4.0)))
                  ((2.0 + sqrt 3.0 * 0.8) / sqrt (4.0 * Math.PI))
                  "the value"
          }

          forAll
              100
              30
              "POD is orthonormal, and its error is that of its projections"
              (fun (given: Snapshots, share: Share) ->
                  let pod = Pod.ofSnapshots given.Vectors
                  let rank = int (share.Within(0.0, float pod.Modes.Count))
                  for i, j in List.allPairs [ 0 .. rank - 1 ] [ 0 .. rank - 1 ] do
                      near 1e-10 (dot pod.Modes[i] pod.Modes[j]) (if i = j then 1.0 else 0.0) "an inner product"
                  let left =
                      PhysicsTests.norm [ for vector in given.Vectors -> gap vector (pod.Project(rank, vector)) ]
                  near (1e-10 * pod.Error 0) left (pod.Error rank) "the error"
                  Expect.isLessThanOrEqual (pod.Error(pod.Rank 1e-3)) (1e-3 * pod.Error 0) "the rank")

          forAll 100 30 "EI-Greedy meets its tolerance, and reports its errors" (fun (given: Snapshots, share: Share) ->
              let tolerance = share.Logarithmic(1e-5, 0.1)
              let rule = EiGreedy.ofSnapshots tolerance given.Vectors
              let error (vector: float[]) =
                  Seq.map2
                      (fun a b -> abs (a - b))
                      vector
                      (rule.Interpolate [ for point in rule.Points -> vector[point] ])
                  |> Seq.max
              let worst = given.Vectors |> List.map error |> List.max
              near (1e-9 * rule.Errors[0]) worst (Seq.last rule.Errors) "the last error"
              Expect.isLessThan worst (4.0 * tolerance * rule.Errors[0]) "the tolerance")

          forAll
              100
              30
              "a quadrature has positive weights, and meets its tolerance"
              (fun (given: Snapshots, share: Share) ->
                  let tolerance = share.Logarithmic(1e-4, 0.1)
                  let rule, sums =
                      EmpiricalQuadrature.ofIntegrands tolerance given.Vectors, given.Vectors |> List.map Array.sum
                  Expect.all rule.Weights (fun weight -> weight > 0.0) "the weights"
                  Expect.isLessThanOrEqual rule.Points.Count given.Vectors.Length "the points"
                  near
                      (tolerance * PhysicsTests.norm sums)
                      (gap sums [ for vector in given.Vectors -> rule.Sum(Array.get vector) ])
                      0.0
                      "the sums")

          test "a discrete model's step is the simulation's, zeroes its residual, and has its Jacobian" {
              let model = DiscreteModel(alone, CellModel.ofCell (varying platedCell) |> CellModel.withReaction coating)
              let dt, current = 2.0<s>, 20.0<A / m^2>
              let next = model.Step(model.Rest, dt, current)
              let run =
                  Workflow.solve
                      (withFields [ 2.0 ] (fixedSteps 2.0))
                      (CellModel.ofCell (varying platedCell) |> CellModel.withReaction coating)
                      (Workflow.steps [ "Delithiate at 20 A/m2 for 2 s" ])
              let snapshot = run.Run.Snapshots.Head
              // A run solves its steps to 5 µV, which is this share of R T / F.
              for voxel, salt in Array.zip (model.Voxels Unknown.Salt) (model.Part(Unknown.Salt, next.Unknowns)) do
                  close
                      2e-4
                      salt
                      snapshot.ElectrolyteConcentration.Span[snapshot.Shape.Index(voxel.X, voxel.Y, voxel.Z)]
                      "the salt"
              let residual (unknowns: float seq) =
                  model.Residual(model.Rest, dt, current, unknowns)
              let saltRows values =
                  PhysicsTests.norm (model.Part(Unknown.Salt, values))
              Expect.isLessThan
                  (saltRows (residual next.Unknowns))
                  (1e-3 * saltRows (residual model.Rest.Unknowns))
                  "the residual"
              let direction =
                  next.Unknowns |> Seq.mapi (fun k u -> if u > 100.0 then sin (float k) else 0.0) |> Array.ofSeq
              let moved factor =
                  residual (Seq.map2 (fun u d -> u + factor * d) next.Unknowns direction)
              let expected = Array.map2 (fun a b -> (a - b) / 0.2) (moved 0.1) (moved -0.1)
              let found = model.JacobianAction(model.Rest, dt, current, next.Unknowns, direction)
              for unknown in [ Unknown.ActiveConcentration; Unknown.Salt; Unknown.LiquidPotential ] do
                  let wanted = model.Part(unknown, expected)
                  near (1e-3 * PhysicsTests.norm wanted) (gap (model.Part(unknown, found)) wanted) 0.0 $"{unknown}"
              refuses [ "unknowns"; $"{model.Size}" ] (fun () -> residual [ 1.0 ])
          }

          for name, cell in
              [ "plated voxels", CellModel.ofCell (varying platedCell)
                "a full cell on cut cells", CellModel.ofCell fullCell |> cutCells 2.0
                "a blend with heat", CellModel.ofCell bareCell |> Submodels.blended |> Submodels.heated ] do
              test $"a discrete model's solution zeroes every row, whatever was asked before, with {name}" {
                  let model, dt, current = DiscreteModel(alone, cell), 2.0<s>, 20.0<A / m^2>
                  let next = model.Step(model.Rest, dt, current)
                  let first = model.Residual(model.Rest, dt, current, next.Unknowns)
                  for unknown in System.Enum.GetValues<Unknown>() do
                      near (1e-3 * float current) (model.Part(unknown, first) |> Array.maxBy abs) 0.0 $"{unknown}"
                  model.Step(next, 5.0<s>, 30.0<A / m^2>) |> ignore
                  Expect.equal (model.Residual(model.Rest, dt, current, next.Unknowns)) first "after another step"
              }

          test "a discrete model has an unknown for each voxel of every active material" {
              let cell = CellModel.ofCell bareCell |> Submodels.blended
              let active = bareCell.Electrode.Phases.ToArray() |> Array.filter ((=) Phase.Active)
              Expect.equal
                  (DiscreteModel(alone, cell).Voxels Unknown.ActiveConcentration).Length
                  active.Length
                  "the voxels"
          }

          test "a trained model's modes span its own fields" {
              let cell, protocol = ReducedTests.stripping platedCell [ 9.0 ]
              let run =
                  Workflow.simulateReduced (withFields [ 60.0 ] (fixedSteps 1.0)) ReducedTests.model.Value cell protocol
              let bases = ReducedBasis.ofModel ReducedTests.model.Value
              let salt = bases |> List.find (fun basis -> basis.Unknown = Unknown.Salt)
              let field = [ for voxel in salt.Voxels -> run.Snapshots.Head.ElectrolyteConcentration.Span[voxel] ]
              let span = Pod.ofSnapshots (List.init salt.Count salt.Mode)
              Expect.equal (bases |> List.sumBy _.Count) ReducedTests.model.Value.Modes "the modes"
              near
                  (1e-5 * gap field (span.Project(1, field)))
                  (gap field (span.Project(salt.Count, field)))
                  0.0
                  "what is left"
          }

          test "wrong input is named" {
              let box, ball = Vector3D(4.0, 4.0, 4.0), Ball(Vector3D(2.0, 2.0, 2.0), 1.0)
              refuses [ "0 and 1 overlap" ] (fun () -> SpherePacking.ofBalls box [ ball; ball ])
              refuses [ "Centre" ] (fun () -> SpherePacking.ofBalls (Vector3D(1.0, 1.0, 1.0)) [ ball ])
              refuses [ "units" ] (fun () -> SpherePacking.draw 1 box 1e-6 0.0)
              refuses [ "one length" ] (fun () -> Pod.ofSnapshots [ [ 1.0 ]; [ 1.0; 2.0 ] ])
              refuses [ "not finite" ] (fun () -> EiGreedy.ofSnapshots 0.1 [ [ nan ] ])
              refuses [ "(degree + 1)²" ] (fun () -> SphericalField.ofCoefficients [ 1.0; 2.0 ])
          } ]
