import { ListObjectsCommand, ListObjectsV2Command, type ListObjectsOutput } from '@aws-sdk/client-s3';
import {
  folderNames,
  incompleteListing,
  infoOf,
  isObjectUnder,
  type ListBy,
  type ListingPage,
} from '../remote/remote-store.js';
import { failedWith } from '../remote/request-error.js';
import type { S3Requests } from './s3-requests.js';

interface Query {
  Bucket: string;
  Prefix: string;
  Delimiter?: string;
}

type Reply = Pick<ListObjectsOutput, 'Contents' | 'CommonPrefixes' | 'IsTruncated'> & { next?: string };

/** Lists with version 2 of the call, or with version 1 on a store that knows no other. */
export class S3Lister {
  private knowsOnlyVersion1 = false;

  constructor(private readonly requests: S3Requests) {}

  async *pages(prefix: string, by: ListBy): AsyncIterable<ListingPage> {
    const { Bucket, Key: Prefix } = this.requests.locate(prefix);
    const query = { Bucket, Prefix, Delimiter: by === 'folder' ? '/' : undefined };
    const cursors = new Set<string>();

    let reply = this.knowsOnlyVersion1 ? undefined : await this.tryVersion2(prefix, query);
    const fetchPage = (reply ? this.version2 : this.version1).bind(this);
    if (!reply) {
      reply = await fetchPage(prefix, query);
      this.knowsOnlyVersion1 = true;
    }
    for (;;) {
      yield this.pageOf(reply, Prefix);
      if (!reply.IsTruncated) return;
      if (!reply.next || cursors.has(reply.next)) throw incompleteListing(this.requests.urlOf(prefix));
      cursors.add(reply.next);
      reply = await fetchPage(prefix, query, reply.next);
    }
  }

  /** An old store either refuses the call, or answers it as version 1, with no token. */
  private async tryVersion2(prefix: string, query: Query): Promise<Reply | undefined> {
    try {
      const reply = await this.version2(prefix, query);
      return reply.IsTruncated && !reply.next ? undefined : reply;
    } catch (error) {
      if (failedWith(error, 'NotImplemented', 501)) return undefined;
      throw error;
    }
  }

  private version2(prefix: string, query: Query, ContinuationToken?: string): Promise<Reply> {
    return this.requests.run('LIST', prefix, async ({ abortSignal }) => {
      const command = new ListObjectsV2Command({ ...query, ContinuationToken });
      const reply = await this.requests.client.send(command, { abortSignal });
      return checked({ ...reply, next: reply.NextContinuationToken });
    });
  }

  private version1(prefix: string, query: Query, Marker?: string): Promise<Reply> {
    return this.requests.run('LIST', prefix, async ({ abortSignal }) => {
      const reply = await this.requests.client.send(new ListObjectsCommand({ ...query, Marker }), { abortSignal });
      return checked({ ...reply, next: reply.NextMarker || (query.Delimiter ? undefined : lastKeyIfOrdered(reply)) });
    });
  }

  private pageOf({ Contents = [], CommonPrefixes = [] }: Reply, fullPrefix: string): ListingPage {
    const objects = Contents.filter(({ Key = '' }) => isObjectUnder(fullPrefix, Key)).map(
      ({ Key, Size, LastModified, ETag }) => infoOf(Key!.slice(this.requests.prefix.length), Size, LastModified, ETag),
    );
    const paths = CommonPrefixes.map(({ Prefix = '' }) => Prefix);
    return { objects, folders: folderNames(fullPrefix, paths) };
  }
}

/** The SDK reads an empty or foreign body as a listing of nothing. */
function checked(reply: Reply): Reply {
  if (reply.IsTruncated === undefined) throw new Error('the reply is not a listing');
  return reply;
}

/** Among unordered keys, going on from the last one could skip some. */
function lastKeyIfOrdered({ Contents = [] }: ListObjectsOutput): string | undefined {
  const keys = Contents.map(({ Key = '' }) => Buffer.from(Key));
  return keys.every((key, i) => i === 0 || keys[i - 1].compare(key) < 0) ? Contents.at(-1)?.Key : undefined;
}
