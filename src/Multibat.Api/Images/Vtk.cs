using System.Runtime.InteropServices;
using System.Security;
using System.Text;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>VTK's formats, with a cell for each voxel and lengths in micrometres.</summary>
internal static class Vtk
{
    /// <summary>The second line of our legacy files.</summary>
    public const string Title = "Multibat electrode";

    /// <summary>XML image data, with the arrays appended raw.</summary>
    public static void WriteImage(
        Stream stream,
        Shape shape,
        double voxelSize,
        ReadOnlyMemory<Phase> phases,
        IReadOnlyList<(string Name, ReadOnlyMemory<double> Values)> fields
    )
    {
        var extent = $"0 {shape.X} 0 {shape.Y} 0 {shape.Z}";
        long Offset(int field) => shape.Count + 8 + (field * ((8L * shape.Count) + 8));
        var arrays = fields.Select(
            (field, k) => $"""<DataArray type="Float64" Name="{field.Name}" format="appended" offset="{Offset(k)}"/>"""
        );
        stream.Write(
            Encoding.UTF8.GetBytes(
                $"""
                <?xml version="1.0"?>
                <VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
                <ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{Spacing(
                    voxelSize
                )}"><Piece Extent="{extent}"><CellData Scalars="phase">
                <DataArray type="UInt8" Name="phase" format="appended" offset="0"/>
                {string.Join('\n', arrays)}
                </CellData></Piece></ImageData>
                <AppendedData encoding="raw">_
                """
            )
        );
        stream.Write(BitConverter.GetBytes((long)shape.Count));
        stream.Write(MemoryMarshal.AsBytes(phases.Span));
        foreach (var (_, values) in fields)
        {
            stream.Write(BitConverter.GetBytes(8L * shape.Count));
            stream.Write(MemoryMarshal.AsBytes(values.Span));
        }

        stream.Write("\n</AppendedData>\n</VTKFile>\n"u8);
    }

    /// <summary>A time series of files, for ParaView.</summary>
    public static string Collection(IEnumerable<(double Time, string File)> steps) =>
        $"""
            <?xml version="1.0"?>
            <VTKFile type="Collection" version="1.0"><Collection>
            {string.Join(
                '\n',
                steps.Select(step =>
                    $"""<DataSet timestep="{Words.Exact(step.Time)}" file="{SecurityElement.Escape(step.File)}"/>"""
                )
            )}
            </Collection></VTKFile>

            """;

    public static void WriteLegacy(Stream stream, Electrode electrode)
    {
        var shape = electrode.Shape;
        stream.Write(
            Encoding.ASCII.GetBytes(
                $"# vtk DataFile Version 3.0\n{Title}\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS "
                    + $"{shape.X + 1} {shape.Y + 1} {shape.Z + 1}\nORIGIN 0 0 0\n"
                    + $"SPACING {Spacing(electrode.VoxelSize)}\nCELL_DATA {shape.Count}\nSCALARS phase "
                    + "unsigned_char 1\nLOOKUP_TABLE default\n"
            )
        );
        stream.Write(MemoryMarshal.AsBytes(electrode.Phases.Span));
        stream.Write("\n"u8);
    }

    private static string Spacing(double voxelSize) =>
        string.Join(' ', Enumerable.Repeat(Words.Exact(Words.Micrometres(voxelSize)), 3));
}
