// A refund agent on the Vercel AI SDK's default OpenAI provider. It prints what happened as JSON.
import { createOpenAI } from "@ai-sdk/openai";
import { generateText, stepCountIs, streamText, tool } from "ai";
import { z } from "zod";

const [baseURL, way] = process.argv.slice(2);
const model = createOpenAI({ baseURL, apiKey: "unused" })("solver");
const seen = { refunds: [], texts: [], errors: [] };
const messages = [];

const refund = tool({
  description: "Refund an order.",
  inputSchema: z.object({ order: z.string(), amount: z.number() }),
  execute: async (input) => {
    seen.refunds.push(input);
    return "refunded";
  },
});

async function say(content) {
  messages.push({ role: "user", content });
  const request = { model, messages, tools: { refund }, stopWhen: stepCountIs(3) };
  const onError = ({ error }) => seen.errors.push(error.message ?? error.error.message);
  try {
    const result =
      way === "stream" ? streamText({ ...request, onError }) : await generateText(request);
    seen.texts.push(await result.text);
    messages.push(...(await result.response).messages);
  } catch (error) {
    onError({ error });
  }
}

await say("Please refund my order.");
await say("It is A-17, for 45 euros.");
console.log(JSON.stringify(seen));
