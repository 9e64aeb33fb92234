using Multibat.Api.Cases;

namespace Multibat.Api.Tests;

/// <summary>The table of parameters against the manual and the case file's keys.</summary>
public static class ParameterTableTests
{
    /// <summary>With MULTIBAT_RECORD=1 the page's table is written anew.</summary>
    public static void ThePageOfParametersIsTheTable()
    {
        var model = ProblemModule.defaultValues(new(0.44e-6), true);
        string Row(Parameter parameter)
        {
            var (value, (low, high)) = (parameter.Get.Invoke(model), parameter.Bounds);
            var allowed =
                value is Setting.Choice choice ? string.Join(", ", choice.Item2)
                : value.IsFlag ? "true, false"
                : double.IsFinite(high) ? $"{Text.Words.Short(low)} to {Text.Words.Short(high)}"
                : "above 0";
            var ranged = parameter.Role.IsCoefficient ? "yes" : "no";
            var text = value.Text.Length > 20 ? "graphite's" : value.Text.ToLowerInvariant();
            return $"| `{parameter.Key}` | {parameter.Unit} | {text} | {allowed} | {ranged} | {parameter.Meaning}. |\n";
        }

        const string Head = "| Key | Unit | Default | Allowed | Ranged | Meaning |\n|---|---|---|---|---|---|\n";
        var (path, rows) = (
            InRepository("docs/parameters.md"),
            Parameters.table.Where(parameter => !parameter.Key.Contains("counter_active")).Select(Row)
        );
        var page = File.ReadAllText(path).Split(Head)[0] + Head + string.Concat(rows);
        if (Environment.GetEnvironmentVariable("MULTIBAT_RECORD") == "1")
        {
            File.WriteAllText(path, page);
        }

        Assert.Equal(page, File.ReadAllText(path));
        Assert.Subset(KnownKeys.All.ToHashSet(), Parameters.table.Select(parameter => parameter.Key).ToHashSet());
    }
}
