// Calls variants in reads of the lambda phage, from the examples of Bowtie 2. On Debian or Ubuntu it needs:
//   apt-get install bwa samtools bcftools bowtie2-examples
import { command, file, param, sh, sheet, step } from "headrace";

const genome = param("genome", "/usr/share/doc/bowtie2/examples/reference/lambda_virus.fa.gz").flatMap(file);

// The genome with its index files beside it, where bwa and bcftools look for them.
const reference = command("index", {
  run: sh`
    mkdir index
    gzip -dcf < ${genome} > index/genome.fa
    bwa index index/genome.fa
    samtools faidx index/genome.fa`,
  output: "index/",
}).map((index) => index.file("genome.fa"));

const samples = sheet("samples.csv");

export const calls = samples.each(
  ({ sample, reads1, reads2 }) => {
    const alignment = command("align", {
      run: sh`
        bwa mem -t "$HEADRACE_CPUS" -K 10000000 -R '@RG\tID:${sample}\tSM:${sample}' \
          ${reference} ${file(reads1)} ${file(reads2)} | samtools sort -o aligned.bam`,
      output: "aligned.bam",
      cpus: 2,
      memory: "1G",
    });
    return command("call", {
      run: sh`bcftools mpileup --no-version -f ${reference} ${alignment} | bcftools call --no-version -mv > calls.vcf`,
      output: "calls.vcf",
    });
  },
  { label: ({ sample }) => sample },
);

export const counts = step("count", {
  inputs: { samples, calls },
  async run({ samples, calls }) {
    const counts: Record<string, number> = {};
    for (const [i, vcf] of calls.entries()) {
      let variants = 0;
      for await (const line of vcf.lines()) if (!line.startsWith("#")) variants++;
      counts[samples[i].sample] = variants;
    }
    return counts;
  },
});
