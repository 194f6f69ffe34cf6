import { expect, test } from "vitest";
import { launch, Project, ran, until } from "../support/project.ts";

const DATA = "/usr/share/doc/bowtie2/examples";
const BY_HAND = `set -e -o pipefail; mkdir hand; cd hand
  gzip -dc ${DATA}/reference/lambda_virus.fa.gz > ref.fa
  bwa index ref.fa
  bwa mem ref.fa ${DATA}/reads/reads_1.fq.gz ${DATA}/reads/reads_2.fq.gz | samtools sort -o reads.bam
  bcftools mpileup -f ref.fa reads.bam | bcftools call -mv`;

const variantsIn = (vcf) => vcf.split("\n").filter((line) => line !== "" && !line.startsWith("#"));

test("the variants example calls what the same tools call by hand, and a new sample runs only its own steps", async () => {
  const project = Project.example("variants");
  expect(ran(await project.json())).toEqual(["align[lambda]", "call[lambda]", "count", "index"]);
  const byHand = variantsIn((await launch(["bash", "-c", BY_HAND], { cwd: project.root }).done).stdout);
  expect(byHand).toHaveLength(86);
  expect(variantsIn(project.read("results/calls/lambda/calls.vcf"))).toEqual(byHand);

  const copy = Project.example("variants");
  const env = { LC_ALL: "de_DE.UTF-8" };
  expect(ran(await copy.json(["--store", project.path(".headrace/store")], { env }))).toEqual([]);

  const [header, row] = project.read("samples.csv").split("\n");
  project.write({
    "samples.csv": `${header}\nswapped,${DATA}/reads/reads_2.fq.gz,${DATA}/reads/reads_1.fq.gz\n${row}\n`,
  });
  expect(ran(await project.json())).toEqual(["align[swapped]", "call[swapped]", "count"]);
  expect(project.readJson("results/counts.json")).toEqual({ swapped: expect.any(Number), lambda: 86 });
});

test("the PipelineDog example calls the same variants from odd paths, by script and by a run that is killed half-way", async () => {
  const [project, scripted] = [1, 2].map(() => {
    const copy = Project.example("pipelinedog");
    const paths = ["it's", 'a "b"; c'].flatMap((sample) =>
      [1, 2].map((mate) => [`my reads/${sample}_${mate}.fq.gz`, `${DATA}/reads/reads_${mate}.fq.gz`]),
    );
    for (const [path, target] of paths) copy.link(path, target);
    copy.write({ "reads.txt": paths.map(([path]) => path).join("\n") });
    return copy;
  });
  const byHand = variantsIn((await launch(["bash", "-c", BY_HAND], { cwd: project.root }).done).stdout);

  const { child, output, done } = project.start(["run", "--jobs", "1"]);
  await until(() => /run {2}call\[results\/a /.test(output.stderr));
  child.kill("SIGKILL");
  await done;
  expect(ran(await project.json())).toEqual(['call[results/a "b"; c_1.bam]']);
  expect(ran(await project.json())).toEqual([]);

  await scripted.cli(["script", "-p", "pipeline.yml", "-l", "reads.txt"]);
  await launch(["./pipeline_command.sh"], { cwd: scripted.root }).done;
  for (const each of [project, scripted]) {
    for (const sample of ["it's", 'a "b"; c']) expect(variantsIn(each.read(`results/${sample}_1.vcf`))).toEqual(byHand);
  }
});
