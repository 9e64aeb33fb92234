// The generator's geometry, step by step: a packing, its Laguerre tessellation, the contact graph, and one particle.
#load "Common.fsx"

open Multibat.Core.Research

let packing = SpherePacking.draw 1 (Vector3D(60.0, 60.0, 60.0)) 3.0 0.2
let tessellation = Tessellation.laguerre packing
let cells, contacts = tessellation.Cells, Tessellation.contacts 1 0.3 tessellation

printfn
    $"{cells.Count} balls fill %.3f{packing.VolumeFraction} of the box, \
      and their cells %.6f{(cells |> Seq.sumBy _.Volume) / 60.0 ** 3.0}."

let inner = [ 0 .. cells.Count - 1 ] |> List.filter (fun k -> cells[k].Facets |> List.forall _.Neighbour.IsSome)

printfn
    $"Away from the walls there are %.1f{inner |> List.averageBy (fun k -> float cells[k].Facets.Length)} \
      neighbours a cell."
printfn $"A particle touches %.1f{2.0 * float contacts.Length / float cells.Count} others."

// A particle's radius is a random field, conditioned to reach each of its contacts.
let own, radius, roughness = inner.Head, 4.0, 0.4

let reaches =
    [ for contact in contacts do
          if contact.First = own || contact.Second = own then
              contact.At - cells[own].Centroid ]

let field =
    SphericalField.draw 1 10
    |> SphericalField.through [ for reach in reaches -> reach, (reach.Length - radius) / roughness ]

for reach in reaches do
    printfn
        $"A contact lies %.3f{reach.Length} away, and the particle reaches %.3f{radius + roughness * field.At reach}."
